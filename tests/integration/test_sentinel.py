"""Redis behind a real sentinel, through real failovers."""

import os
import signal

import pytest

from stowatt.base.errors import InputError
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.runtime import connect_redis
from stowatt_runtime.settings import Settings
from tests.builders import site_fields
from tests.deployment import eventually
from tests.faults.sentinels import watched_redis
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway
from tests.integration.test_server_faults import Safeguards


@pytest.fixture
def watched(tmp_path):
    with watched_redis(tmp_path, 1) as sentinels:
        yield sentinels


@pytest.fixture
def gateway(tmp_path, kafka, watched):
    with lone_gateway(tmp_path, kafka, watched.url, **watched.settings) as running:
        yield running


def server_port(gateway):
    return gateway.call(gateway.runtime.store.redis.requiring(None).info, "server")["tcp_port"]


def test_a_primary_that_hangs_is_replaced_and_work_goes_on(gateway, watched):
    safeguards, old = Safeguards(gateway), watched.primary
    watched.await_replica()
    os.kill(old.pid, signal.SIGSTOP)
    try:
        eventually(lambda: safeguards.client.get("/readyz").is_success)
    finally:
        old.stop(kill=True)
    assert server_port(gateway) == watched.primary.port != old.port
    assert safeguards.hold()

    watched.sentinels[0].stop(kill=True)  # Their loss does not harm Redis.
    gateway.call(gateway.runtime.store.redis.connection_pool.disconnect)
    ok(safeguards.client.post("/v1/sites", json=site_fields()))


def test_an_ordered_failover_is_followed_before_the_old_primary_knows(gateway, watched):
    old = watched.primary
    with watched.client(old) as redis:
        assert server_port(gateway) == old.port
        watched.await_replica()
        redis.execute_command("ACL", "SETUSER", "default", "-slaveof", "-replicaof", "-failover")
        watched.order_failover()
        eventually(lambda: server_port(gateway) != old.port)
        assert redis.info("replication")["role"] == "master"


async def test_a_wrong_setting_is_named(watched):
    for change, error, words in [
        ({"redis_sentinel_password": "wrong"}, UnavailableError, "a sentinel refused the login"),
        ({"redis_password": "wrong"}, UnavailableError, "check STOWATT_REDIS_PASSWORD"),
        ({"redis": "redis://other/0"}, UnavailableError, "named other .no sentinel names"),
        ({"redis": "redis://127.0.0.1:6379/0"}, InputError, "the primary's name"),
        ({"redis_sentinels": "127.0.0.1:port"}, InputError, "SENTINELS is not a list"),
    ]:
        with pytest.raises(error, match=words):
            async with connect_redis(
                Settings(**{"redis": watched.url} | watched.settings | change)
            ):
                pass
