"""The agent with a real gateway and a real Modbus socket, through all that can go wrong."""

import asyncio
import resource
import signal
import ssl
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
import trustme

from stowatt.base.errors import InputError, StowattError
from stowatt.base.timeline import DAY, HOUR, to_datetime, to_text
from stowatt_cli.platform import build_services, running
from stowatt_edge.clock import Machine
from stowatt_edge.dial import Dialler
from stowatt_edge.settings import EdgeSettings
from stowatt_runtime.events.plans import LiveShare
from stowatt_runtime.kafka.topics import topic_name
from tests.builders import at
from tests.integration.calls import ok
from tests.integration.edge.rig import SITE, START, edge_site, until
from tests.relay import relay_to

QUARTER = 900


def telemetry_times(rig):
    records = rig.gateway.deployment.records("telemetry", tenant=rig.tenant)
    return [at(one["time"]) - START for one in records]


async def test_offline_it_follows_the_schedule_within_the_limits_and_then_its_safe_mode(rig):
    rig.change(grid={"import_limit_kw": 5}, safe_mode="self-consumption")
    rig.plan([1, 5, 4, -1], grid_cap_kw=[None, None, 1, None])
    async with rig.agent() as agent:
        assert await rig.settled_kw(agent) == 1
        await rig.cut(agent)
        assert await rig.settled_kw(agent, START + QUARTER) == 3  # The import limit.
    async with rig.agent(rig.booted()) as agent:
        await rig.settled_kw(agent, START + 2 * QUARTER)
        assert rig.plant.grid_kw == pytest.approx(1, abs=0.15)  # The peak target.
        assert await rig.settled_kw(agent, START + 3 * QUARTER) == -1
        assert await rig.settled_kw(agent, START + 4 * QUARTER) == -2
        rig.line.mend()
        await rig.step(agent)
        assert rig.get("/telemetry")["mode"] == "safe-mode"
        assert "safe-mode" in rig.alerts()


async def test_offline_it_holds_its_last_share_even_after_the_schedule(rig):
    rig.change(group="street")
    shares = {"group": "street", "import_share_kw": [6, 4, 1.5]}
    rig.plan([5, 5, 5], **shares)
    async with rig.agent() as agent:
        assert await rig.settled_kw(agent) == 4
        received = rig.line.received
        live = LiveShare(until=to_datetime(START + QUARTER), import_kw=3, export_kw=None)
        rig.plan([5, 5, 5], **shares, live_share=live)
        await until(lambda: rig.line.received > received)
        assert rig.line.received - received < 200, "the whole schedule was sent again"
        await agent.catch_up()
        await rig.cut(agent)
    async with rig.agent() as agent:
        assert await rig.settled_kw(agent) == 1
        assert await rig.settled_kw(agent, START + QUARTER) == 2
        assert await rig.settled_kw(agent, START + DAY) == -0.5


async def test_offline_an_override_ends_on_time_and_a_stop_does_not(rig):
    rig.plan([1] * 8)
    ok(rig.api.put(f"{SITE}/override", json={"battery_kw": -3, "minutes": 10}))
    async with rig.agent() as agent:
        await rig.step(agent)
        await rig.cut(agent)
    async with rig.agent(rig.booted()) as agent:
        await rig.step(agent, to=START + 595)
        assert rig.plant.battery_kw == pytest.approx(-3)
        await rig.step(agent)
        assert rig.plant.battery_kw == pytest.approx(1)
        ok(rig.api.put("/v1/stop"))
        rig.line.mend()
        await rig.step(agent)
        await rig.cut(agent)
    ok(rig.api.delete("/v1/stop"))
    async with rig.agent(rig.booted()) as agent:
        await rig.step(agent, to=START + HOUR)
        assert rig.plant.setpoint_kw == 0
        rig.line.mend()
        assert await rig.settled_kw(agent) == 1


async def test_the_api_tells_who_has_confirmed_a_stop_and_who_is_offline(rig):
    def counts():
        page = ok(rig.api.get("/v1/agents"))
        return page["offline"], page["stops_confirmed"], page["stops_unconfirmed"]

    rig.change(group="street")
    never = {"site": "test", "connected": False, "since": None, "version": None, "stop": None}
    assert rig.get("/agent") == never
    async with rig.agent() as agent:
        await rig.step(agent)
        assert counts() == (0, 0, 0)
        ok(rig.api.put("/v1/groups/street/stop"))
        await agent.catch_up()
        assert counts() == (0, 0, 1), "heard, but not yet on the device"
        await rig.step(agent)
        await until(lambda: counts() == (0, 1, 0))
        await rig.cut(agent)
        await until(lambda: counts() == (1, 1, 0))
        ok(rig.api.delete("/v1/groups/street/stop"))
        ok(rig.api.put("/v1/stop"))
        assert counts() == (1, 0, 1), "an earlier stop's confirmation does not count"
        [listed] = ok(rig.api.get("/v1/agents?only=unconfirmed"))["agents"]
        assert (listed["site"], listed["connected"]) == ("test", False)
        assert ok(rig.api.get("/v1/agents?only=confirmed"))["agents"] == []


async def test_a_stop_that_the_device_does_not_take_is_not_confirmed(rig):
    rig.plan([3])
    async with rig.agent() as agent:
        await rig.step(agent)
        rig.bench.faults.ignores_writes = True
        ok(rig.api.put("/v1/stop"))
        await rig.step(agent)
        assert agent.status.stops == ()
        assert "device-offline" in rig.alerts()


async def test_it_reports_seldom_and_sooner_near_its_share(rig):
    rig.change(group="street", meter={"source": "device"})
    rig.plan([1, 1, 1], group="street", import_share_kw=[9, 9, 3.5])
    async with rig.agent() as agent:
        for now in range(START + 10, START + 2 * QUARTER + 100, 10):
            await rig.step(agent, to=now, seconds=10)
    times = [time for time in telemetry_times(rig) if time >= QUARTER]
    assert times == [900, 1200, 1500, 1800, 1830, 1860, 1890]


async def test_it_reaches_only_what_its_own_allow_list_covers(rig):
    rig.plan([3])
    async with rig.agent(allowed_devices="192.168.1.0/24") as agent:
        await rig.step(agent)
    assert rig.bench.device.writes == 0
    assert "STOWATT_ALLOWED_DEVICES" in rig.alerts()["device-offline"]


@pytest.mark.parametrize("wall_error", [-START, 20 * 365 * DAY], ids=["1970", "far ahead"])
async def test_on_a_wrong_clock_it_keeps_the_limits_and_dates_its_measurements_later(
    rig, wall_error
):
    rig.change(grid={"import_limit_kw": 1.5})
    rig.plan([-4] * 96)
    async with rig.agent() as agent:
        await rig.step(agent)
        await rig.cut(agent)
    rig.set_time(START + HOUR)
    async with rig.agent(rig.booted(wall_error)) as agent:
        assert await rig.settled_kw(agent) == -0.5
        rig.line.mend()
        assert await rig.settled_kw(agent) == -4
    later = [time for time in telemetry_times(rig) if time > 5]
    assert later[:2] == [HOUR + 5, HOUR + 10]
    assert later == sorted(later)
    assert later[-1] <= HOUR + 120


@contextmanager
def full_disk(folder):
    """No file of this process can grow beyond the present length of the state's."""
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    size = (folder / "state.sqlite").stat().st_size
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


async def test_on_a_full_disk_it_drives_on_loses_nothing_and_still_stores_a_stop(rig):
    rig.plan([0.5] * 96)
    async with rig.agent() as agent:
        await rig.step(agent)
        await rig.cut(agent)
        with full_disk(rig.folder / "state"):
            for count in range(1, 61):
                await rig.step(agent, to=START + 300 * count, seconds=300)
            assert rig.plant.battery_kw == pytest.approx(0.5)
            ok(rig.api.put("/v1/stop"))
            rig.line.mend()
            await rig.step(agent)
            assert "cannot write to its state folder" in rig.alerts()["agent-storage"]
            await rig.cut(agent)
            (rig.folder / "copy").mkdir()
            stored = (rig.folder / "state/state.sqlite").read_bytes()
        (rig.folder / "copy/state.sqlite").write_bytes(stored)
        rig.line.mend()
        for _ in range(20):
            await rig.step(agent, seconds=30)
        assert "agent-storage" not in rig.alerts()
        await rig.cut(agent)
    assert set(telemetry_times(rig)) >= {300 * count for count in range(1, 61)}
    async with rig.agent(folder="copy") as agent:
        await rig.step(agent)
        assert agent.status.stops


async def test_a_second_agent_is_turned_away_until_the_first_has_gone(rig):
    rig.plan([2] * 4)
    async with rig.agent(folder="second") as second:
        await rig.step(second)
        await rig.cut(second)
        await until(lambda: not rig.get("/agent")["connected"])
        direct = rig.gateway.deployment.url
        async with rig.agent(url=direct) as first:
            await first.catch_up()
            rig.line.mend()
            second.line.redial()
            await until(lambda: "agent-duplicate" in rig.alerts())
            instance = second.hello().instance
            second.line.redial()
            await until(lambda: second.hello().instance != instance)
            await second.step(rig.bench.now, 5)
            assert (second.status.is_driving, rig.plant.setpoint_kw) == (False, None)
            assert first.line.is_open
        assert await rig.settled_kw(second) == 2


async def test_of_two_copies_of_a_state_folder_only_one_stays(rig):
    async with rig.agent() as first:
        await rig.step(first)
        with pytest.raises(InputError, match="another agent is running on this folder"):
            await rig.agent().__aenter__()
        (rig.folder / "copy").mkdir()
        (rig.folder / "copy/state.sqlite").write_bytes(
            (rig.folder / "state/state.sqlite").read_bytes()
        )
        async with rig.agent(folder="copy") as copy:
            await copy.catch_up()
            await until(lambda: first.line.redial() or "agent-duplicate" in rig.alerts())
            await first.step(rig.bench.now, 5)
            assert (first.status.is_driving, copy.line.is_open) == (False, True)


async def test_with_a_revoked_key_it_falls_to_safe_mode_and_keeps_its_measurements(rig):
    rig.change(grid={"import_limit_kw": 1})
    rig.plan([-3] * 4)
    async with rig.agent() as agent:
        await rig.step(agent)
        ok(rig.api.delete(f"/v1/keys/{rig.key['id']}"))
        await until(lambda: not agent.line.is_open)
        await until(lambda: not rig.get("/agent")["connected"])
        await rig.cut(agent)
        assert await rig.settled_kw(agent) == -1
    async with rig.agent() as agent:
        assert await rig.settled_kw(agent, START + 300) == -1
    rig.line.mend()
    with pytest.raises(StowattError, match="the key has been revoked"):
        async with rig.agent(folder="new"):
            await asyncio.sleep(60)
    rig.key = rig.new_key()
    async with rig.agent() as agent:
        assert await rig.settled_kw(agent) == -3
    assert 300 in telemetry_times(rig)


async def test_a_deleted_site_is_released_and_its_key_serves_no_successor(rig):
    settings = rig.get("")
    ok(rig.api.put(f"{SITE}/stop"))
    async with rig.agent() as agent:
        await rig.step(agent)
        await rig.cut(agent)
        ok(rig.api.delete(SITE))
        ok(rig.api.post("/v1/sites", json=settings))
        rig.line.mend()
        await until(lambda: agent.line.redial() or agent.hello().site is None)
        await agent.step(rig.bench.now, 5)
        assert rig.plant.setpoint_kw is None
    assert not ok(rig.api.get(f"/v1/keys/{rig.key['id']}"))["works"]
    assert rig.get("/agent")["since"] is None


async def test_dispatch_gets_no_device_that_an_offline_agent_may_be_driving(rig):
    central = {"control": "central", "device": None}
    async with rig.agent() as agent:
        await rig.step(agent)
        await asyncio.sleep(0.05)
        await rig.cut(agent)
    await until(lambda: not rig.get("/agent")["connected"])
    refusal = rig.api.patch(SITE, json=central)
    assert refusal.status_code == 409
    assert f"revoke key {rig.key['id']}" in refusal.json()["detail"]
    ok(rig.api.delete(f"/v1/keys/{rig.key['id']}"))
    rig.change(**central)
    rig.line.mend()
    async with rig.agent() as agent:
        instance = agent.hello().instance
        await until(lambda: agent.hello().instance != instance)
        await agent.step(rig.bench.now, 5)
        assert not agent.status.is_driving


async def test_it_checks_the_gateways_certificate_even_on_a_clock_that_is_behind(rig):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca_file := rig.folder / "ca.pem")
    port = rig.gateway.deployment.settings.port

    async def dial(first_year, last_year, *, now=0, host="127.0.0.1", ca_file=ca_file):
        years = (datetime(year, 1, 1, tzinfo=UTC) for year in (first_year, last_year))
        dates = dict(zip(("not_before", "not_after"), years, strict=True))
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert(host, **dates).configure_cert(tls)
        async with relay_to(port, tls) as proxy:
            settings = EdgeSettings(url=proxy.url, key=rig.key["secret"], ca_file=ca_file)
            try:
                await (await Dialler(settings, lambda: now, lambda: now).open()).close()
            except ssl.SSLError as error:
                assert proxy.sent == 0, "the key was sent"
                return str(error)
        return "connected"

    assert await dial(2000, 2200) == "connected"
    assert "verify failed" in await dial(2000, 2200, ca_file=None)
    assert "expired" in await dial(2000, 2001)
    # To OpenSSL, a certificate from the future is what a clock in the past makes of any.
    assert await dial(2150, 2151) == "connected"
    assert "mismatch" in await dial(2150, 2151, host="other.example")
    assert "expired" in await dial(2150, 2151, now=at("2152-01-01T00:00:00Z"))


async def test_after_seven_days_offline_the_ledger_is_that_of_an_unbroken_run(gateway, tmp_path):
    runtime, hours = gateway.runtime, 7 * 24
    services = build_services(runtime, ["metering", "accounting"])
    topics = [(s.name, topic_name(runtime.settings, kind)) for s in services for kind in s.handlers]
    site = {
        "meter": {"source": "device", "interval_minutes": 60},
        "tariff": {"import_price": 0.3, "export_price": 0.1, "demand_rate_per_kw": 5},
    }
    async with (
        edge_site(gateway, tmp_path / "a", **site) as unbroken,
        edge_site(gateway, tmp_path / "b", **site) as broken,
        unbroken.agent() as connected,
    ):
        for rig in (unbroken, broken):
            rig.plan([4 * (-1) ** (n // 5) for n in range(hours)], minutes=60)
        for first, end in ((0, 1), (1, 80), (80, hours + 1)):  # With two restarts on the way.
            async with broken.agent(Machine.stepped(lambda: broken.bench.now)) as cut_off:
                for hour in range(first, end):
                    for rig, agent in ((unbroken, connected), (broken, cut_off)):
                        await rig.step(agent, to=START + hour * HOUR, seconds=HOUR)
                        rig.plant.extra_load_kw = hour % 7 / 2
                await broken.cut(cut_off)
        assert broken.get("/telemetry")["time"] == to_text(START)
        broken.line.mend()
        async with broken.agent() as returned:
            await returned.catch_up()
    with gateway.call.__self__.wrap_async_context_manager(running(runtime, services, None)):
        gateway.call(runtime.clock.settled, topics)
    expected, got = (
        [day | {"revision": 0} for day in rig.get("/ledger")["days"]] for rig in (unbroken, broken)
    )
    assert got == expected
    assert sum(day["settled_intervals"] for day in got) == hours
    assert sum(day["estimated_intervals"] for day in got) == 0
    assert sum(day["charged_kwh"] for day in got) == pytest.approx(
        broken.plant.charged_kwh, abs=0.01
    )
