"""What the rest of the platform makes of an agent that is away."""

from stowatt.base.timeline import to_text
from stowatt_planner import agent_watch
from stowatt_planner.groups.roster import read_roster
from stowatt_planner.groups.sharing import share_limits
from tests.builders import site_fields
from tests.integration.calls import ok
from tests.integration.edge.rig import SITE, START, until


def watch(rig):
    runtime, call = rig.gateway.runtime, rig.gateway.call
    states = call(runtime.store.sites.read, [f"{rig.tenant}/test"], ["telemetry"])
    call(agent_watch.watch_agents, runtime, rig.tenant, list(states.values()), rig.bench.now)


async def test_an_absence_raises_an_alert_once_it_has_lasted(rig, monkeypatch):
    watch(rig)
    assert "No agent has connected" in rig.alerts()["agent-offline"]
    async with rig.agent() as agent:
        await rig.step(agent)
        await rig.cut(agent)
        await until(lambda: not rig.get("/agent")["connected"])
        watch(rig)
        assert rig.alerts() == {}
        monkeypatch.setattr(agent_watch, "OFFLINE_SECONDS", 0)
        watch(rig)
        assert "offline since" in rig.alerts()["agent-offline"]
        assert ok(rig.api.get("/v1/fleet"))["devices_offline"] == 1
        rig.line.mend()
        await rig.step(agent)
        assert (rig.alerts(), rig.get("/telemetry")["online"]) == ({}, True)


async def test_agents_are_offline_while_their_gateway_is_and_come_back_by_themselves(rig):
    presences = agent_watch.Agents(rig.gateway.runtime.store).presences
    async with rig.agent() as agent:
        await rig.step(agent)
        rig.gateway.stop()
        assert not rig.gateway.call(presences, rig.tenant, ["test"])["test"].is_connected
        rig.line.cut()
        rig.gateway.start()
        async with rig.agent(folder="second", url=rig.gateway.deployment.url) as second:
            await until(lambda: "agent-duplicate" in rig.alerts())
            assert not second.line.is_open, "the site was not kept for its agent"
        rig.line.mend()
        await until(lambda: rig.get("/agent")["connected"])


async def test_a_group_leaves_room_for_the_last_share_of_a_member_that_is_cut_off(rig):
    runtime = rig.gateway.runtime
    ok(rig.api.post("/v1/groups", json={"id": "street", "import_limit_kw": 10}))
    rig.change(group="street")
    ok(rig.api.post("/v1/sites", json=site_fields(id="other", group="street")))
    forecast = {"start": to_text(START), "minutes": 15, "load_kw": [2] * 4}
    for site in (SITE, "/v1/sites/other"):
        ok(rig.api.put(f"{site}/forecast", json=forecast))
    rig.plan([5], group="street", import_share_kw=[6])
    rig.plan([1], site="other", group="street", import_share_kw=[9])
    watch(rig)
    roster = rig.gateway.call(read_roster, runtime, f"{rig.tenant}/street")
    assert set(roster.situations) == {"other"}
    [(name, issued)] = share_limits(roster, None, {}, runtime.settings).schedules.items()
    assert name == "other"
    assert issued.live_share.import_kw <= 10 - 6
