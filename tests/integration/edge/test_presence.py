import secrets

from stowatt_runtime.edge_protocol import Status
from stowatt_runtime.runtime import connect_redis
from stowatt_runtime.settings import Settings
from stowatt_runtime.store import Store
from stowatt_runtime.store.agents import Agents, Connection


def connection(session):
    names = dict.fromkeys(("gateway", "instance", "key_sha256", "version"), "x")
    return Connection(session=session, since=1, status=Status(), **names)


async def test_a_late_word_of_a_deleted_sites_agent_does_not_reach_its_successor(redis):
    async with connect_redis(Settings(redis=redis)) as client:
        agents = Agents(Store(client, secrets.token_hex(4)))
        assert await agents.claim("acme/shop", connection("old"), is_reserved=False)
        await agents.forget("acme", ["shop"])
        await agents.update([("acme/shop", connection("old"))])
        assert await agents.presences("acme", ["shop"]) == {}
        await agents.update([("acme/shop", connection("new"))])
        assert (await agents.presences("acme", ["shop"]))["shop"].connection.session == "new"
