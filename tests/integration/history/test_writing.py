"""What reaches the tables, and what becomes of it when things are corrected, lost or erased."""

import asyncio
from pathlib import Path

import polars as pl
import pytest

from stowatt.base.timeline import DAY, HOUR, to_datetime, to_text
from stowatt.groups import CalledEvent
from stowatt_accounting.archive.archivist import Archivist
from stowatt_accounting.handlers import restate
from stowatt_metering.handlers import take_measurements
from stowatt_metering.intake import Intake
from stowatt_metering.restore import restore
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events import MeterReadings, Restate, ScheduleIssued, Telemetry
from stowatt_runtime.events.groups import EventRecord
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.history.schemas import INTERVALS, LEDGER
from stowatt_runtime.history.table import Selection, Table
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.rebuild import rebuild
from tests.integration.calls import (
    QUARTER,
    add_site,
    await_json,
    mean_readings,
    ok,
    post_prices,
    post_readings,
)
from tests.integration.gateway import lone_gateway
from tests.integration.history.rig import NOW, TODAY, span, upload_load

FLAT = {"import_price": 0.25}


def schedule(tenant, site, revision, start, battery_kw):
    zeros = [0] * len(battery_kw)
    return ScheduleIssued(
        **dict.fromkeys(("load_kw", "soc", "import_per_kwh"), zeros),
        **dict.fromkeys(("solver", "grid_floor_kw", "grid_cap_kw")),
        **dict.fromkeys(("start", "time"), to_datetime(start)),
        **{"tenant": tenant, "site": site, "revision": revision, "minutes": 15},
        **{"strategy": "idle", "initial_soc": 0, "currency": "EUR", "expected_saving": 0},
        **{"battery_kw": battery_kw, "estimated_prices": [], "notes": (), "basis": {}},
    )


def drive(rig, tenant, site, start, intervals, battery_kw):
    rig.gateway.emit(
        *(
            Telemetry(
                tenant=tenant, site=site, time=to_datetime(at), battery_kw=battery_kw, soc=0.5
            )
            for at in range(start, start + intervals * QUARTER + 1, QUARTER)
        )
    )
    rig.handled()


def test_an_interval_is_kept_with_its_plan_and_price_and_restated_in_place(rig, api, tenant):
    add_site(api, "a")
    post_prices(api, "a", TODAY, [0.1, 0.3])
    rig.gateway.emit(
        schedule(tenant, "a", 1, TODAY, [1, 2, 3, 4, 5]),
        schedule(tenant, "a", 2, TODAY + 2 * QUARTER, [-3, -4]),
    )
    drive(rig, tenant, "a", TODAY, 5, battery_kw=2)
    post_readings(api, "a", mean_readings(TODAY, [12, 22, 32, 42, 52]))
    rig.written()
    shown = "load_kw", "battery_kw", "soc", "planned_kw", "import_per_kwh", "estimated"
    assert rig.rows("intervals", tenant).select(shown).rows() == [
        (10, 2, 0.5, 1, 0.1, False),
        (20, 2, 0.5, 2, 0.1, False),
        (30, 2, 0.5, -3, 0.1, False),
        (40, 2, 0.5, -4, 0.1, False),
        (50, 2, 0.5, None, 0.3, False),
    ]

    version = rig.table("intervals").version()
    post_readings(api, "a", mean_readings(TODAY, [12, 22]))
    post_prices(api, "a", TODAY, [0.1])
    rig.written()
    assert rig.table("intervals").version() == version

    post_readings(api, "a", mean_readings(TODAY + QUARTER, [102]))
    post_prices(api, "a", TODAY + HOUR, [0.5])
    rig.written()
    rows = rig.rows("intervals", tenant)
    assert rows["load_kw"].to_list() == [10, 100, 30, 40, 50]
    assert rows["import_per_kwh"].to_list() == [0.1] * 4 + [0.5]
    [day] = ok(api.get("/v1/sites/a/ledger"))["days"]
    assert day["baseline_cost"] == pytest.approx((180 * 0.1 + 50 * 0.5) / 4)
    assert rig.rows("ledger", tenant).select("revision", "saving").rows() == [
        (day["revision"], day["saving"])
    ]


def test_a_changed_interval_leaves_no_overlap(rig, api, tenant):
    add_site(api, "a", tariff=FLAT)
    post_readings(api, "a", mean_readings(TODAY, [4, 8, 12, 16]))
    rig.written()
    ok(api.patch("/v1/sites/a", json={"meter": {"interval_minutes": 30}}))
    post_readings(api, "a", mean_readings(TODAY + 3 * QUARTER, [20, 1, 1]))
    rig.written()
    rows = rig.rows("intervals", tenant)
    assert rows.select("minutes", "load_kw").rows() == [(30, 6), (30, 16), (30, 1)]


def test_load_chart_and_delivery_outlive_redis(rig, api, tenant):
    ok(api.post("/v1/groups", json={"id": "g"}))
    for name in ("a", "b"):
        add_site(api, name, tariff=FLAT, group="g")
    window = {"start": to_datetime(TODAY), "end": to_datetime(TODAY + 2 * QUARTER)}
    baseline = {"baseline_start": TODAY, "baseline_minutes": 15, "baseline_kw": (30, 30)}
    event = CalledEvent(id="e", **window, **baseline, reduction_kw=10)
    called = to_datetime(TODAY - HOUR)
    rig.gateway.emit(
        EventRecord(tenant=tenant, group="g", event=event, sites=["a", "b"], called=called),
        schedule(tenant, "a", 1, TODAY, [-5, -6]),
    )
    for name in ("a", "b"):
        post_readings(api, name, mean_readings(TODAY, [10, 12]))
    rig.written()
    asked = span(TODAY, TODAY + HOUR)

    def answers():
        return [
            ok(api.get(f"/v1/{path}", params=asked))
            for path in ("sites/a/load", "groups/g/events/e")
        ]

    load, report = before = answers()
    assert (len(load["intervals"]), load["missing"], report["delivered_kwh"]) == (2, 2, 4)
    assert rig.rows("deliveries", tenant)["delivered_kw"].to_list() == [10, 6]

    rig.set_time(NOW + 400 * DAY)
    post_readings(api, "a", mean_readings(TODAY + 400 * DAY, [1]))
    rig.written()
    rig.set_time(NOW + 401 * DAY)
    post_readings(api, "a", mean_readings(TODAY + 401 * DAY, [1]))
    rig.written()
    [(first_in_redis, _)] = rig.call(rig.runtime.store.history.extents, [f"{tenant}/a"])
    assert first_in_redis == TODAY + 400 * DAY
    rig.call(rig.runtime.store.redis.delete, f"{rig.runtime.store.prefix}:planned:{tenant}/a")
    assert answers() == before
    chart = ok(api.get("/v1/sites/a/chart", params=asked))
    assert (chart["load_kw"][:3], chart["planned_kw"][:3]) == ([10, 12, None], [-5, -6, None])

    ok(api.delete("/v1/sites/b"))
    assert answers() == before


def test_tenants_and_successive_sites_keep_apart_and_one_is_erased(rig, api, tenant):
    other = rig.gateway.client(f"{tenant}.2")
    old = TODAY - 100 * DAY
    for client, power_kw in ((api, 1), (other, 2)):
        for name in ("secret", "kept"):
            add_site(client, name, tariff=FLAT)
            post_readings(client, name, mean_readings(old, [power_kw]))
    rig.written()

    def load(client):
        return client.get("/v1/sites/secret/load", params=span(old, old + HOUR))

    assert [ok(load(one))["intervals"][0]["load_kw"] for one in (api, other)] == [1, 2]
    assert api.delete("/v1/sites/secret/history").status_code == 409
    ok(api.delete("/v1/sites/secret"))
    add_site(api, "secret", tariff=FLAT)
    assert load(api).status_code == 404
    assert ok(api.get("/v1/sites/secret/ledger"))["days"] == []
    post_readings(api, "secret", mean_readings(old, [3]))
    rig.written()
    assert [one["load_kw"] for one in ok(load(api))["intervals"]] == [3]
    assert sorted(rig.rows("intervals", tenant, site="secret")["load_kw"]) == [1, 3]

    ok(api.delete("/v1/sites/secret"))
    ok(api.delete("/v1/sites/secret/history"))
    rig.written()
    on_disk = list(Path(rig.location.root).glob(f"*/tenant={tenant}/*/*.parquet"))
    assert {name for path in on_disk for name in pl.read_parquet(path)["site"]} == {"kept"}
    assert ok(load(other))["intervals"][0]["load_kw"] == 2


def test_nothing_is_lost_while_the_store_is_away(rig, api, tenant):
    add_site(api, "a", tariff=FLAT)
    rig.written()
    root, old = Path(rig.location.root), TODAY - 90 * DAY
    away = root.rename(root.with_name("unmounted"))
    try:
        post_readings(api, "a", mean_readings(TODAY, [4, 8]) + mean_readings(old, [16]))
        await_json(api, "/v1/alerts", lambda page: "history-away" in str(page))
        assert await_json(api, "/v1/sites/a/ledger", lambda ledger: ledger["days"])
        assert len(ok(api.get("/v1/sites/a/load"))["intervals"]) == 2
        refusal = api.get("/v1/sites/a/load", params=span(old, old + DAY))
        assert (refusal.status_code, str(root) in refusal.text) == (503, False)
        assert "The history is unavailable" in refusal.text

        # Even for longer than Redis usually keeps an interval.
        rig.set_time(NOW + 50 * DAY)
        post_readings(api, "a", mean_readings(TODAY + 50 * DAY, [32]))
        rig.handled()
        assert not root.exists()
    finally:
        away.rename(root)
    rig.written()
    assert rig.rows("intervals", tenant)["load_kw"].to_list() == [16, 4, 8, 32]
    assert rig.rows("ledger", tenant)["imported_kwh"].sum() == 15
    await_json(api, "/v1/alerts", lambda page: "history-away" not in str(page))


def test_a_rebuild_of_redis_changes_nothing_in_the_tables(rig, api, tenant):
    add_site(api, "a", tariff=FLAT)
    rig.gateway.emit(schedule(tenant, "a", 1, TODAY, [-5, -6]))
    post_readings(api, "a", mean_readings(TODAY, [4, 8]))
    upload_load(api, "a", TODAY - 39 * DAY, [7] * 4 * 96)
    rig.written()
    before = [rig.rows(name, tenant) for name in ("intervals", "ledger")]
    assert before[0]["planned_kw"].drop_nulls().to_list() == [-5, -6]
    assert len(before[0]) == 4 * 96 + 2
    rig.call(lambda: rebuild(rig.runtime, [restore], force=True))
    rig.written()
    assert [rig.rows(name, tenant).rows() for name in ("intervals", "ledger")] == [
        rows.rows() for rows in before
    ]
    first = ok(api.get("/v1/sites/a/load", params=span(TODAY - 50 * DAY, TODAY)))["intervals"][0]
    assert first["start"] == to_text(TODAY - 39 * DAY)


def test_two_workers_and_one_that_dies_at_each_step_write_each_row_once(
    tmp_path, kafka, redis, monkeypatch
):
    with lone_gateway(tmp_path, kafka, redis, clock="stepped") as gateway:
        runtime, api, sites = gateway.runtime, gateway.client("acme"), list("abcdef")
        gateway.call(runtime.clock.set, NOW)
        for name in sites:
            add_site(api, name, tariff=FLAT)

        async def measure(power_kw):
            readings = mean_readings(TODAY, [power_kw] * 4)
            records = [MeterReadings(tenant="acme", site=one, readings=readings) for one in sites]
            await take_measurements(runtime, list(map(Intake.of, records)))
            await restate(runtime, [Restate(tenant="acme", sites=sites, since=to_datetime(TODAY))])

        async def write(*partitions):
            archivist = Archivist(runtime)
            await archivist.on_assignment(frozenset(partitions))
            await archivist.catch_up()

        async def side_by_side():
            await asyncio.gather(write(0), write(1))

        class KilledError(UnavailableError):
            pass

        def die(*_):
            raise KilledError

        gateway.call(write, 0, 1)
        for power_kw, step in enumerate([(Table, "replace"), (Backlog, "finish")], 1):
            gateway.call(measure, power_kw)
            with monkeypatch.context() as patch, pytest.raises(KilledError):  # noqa: PT012
                patch.setattr(*step, die)
                gateway.call(write, 0, 1)
            gateway.call(side_by_side)
            gateway.call(side_by_side)  # One may have held back while the other compacted.
            intervals, ledger = (
                gateway.call(Tables(runtime).read, layout, Selection("acme"))
                for layout in (INTERVALS, LEDGER)
            )
            assert intervals["load_kw"].to_list() == [power_kw] * 4 * len(sites)
            assert ledger["imported_kwh"].to_list() == [power_kw] * len(sites)
