"""What the live planner makes of standby, a cycle limit and curtailable solar."""

import pytest

from stowatt.base.timeline import DAY, to_datetime
from stowatt.planning import solve
from stowatt_planner.situation import Situation
from stowatt_runtime.events import ForecastIssued, SiteRecord, Telemetry
from stowatt_runtime.store.codec import pack_document
from stowatt_runtime.store.prices import Market
from stowatt_runtime.store.sites import EVERYTHING, SiteState
from tests.builders import MONDAY, at, make_prices, make_site

START, ADDRESS = at(MONDAY), {"tenant": "acme", "site": "test"}
DEVICE = {"host": "127.0.0.1"}


def situation(site, source="history", seen=None, **forecast):
    forecast = {"start": to_datetime(START), "minutes": 15, "load_kw": [-2] * 8} | forecast
    record = SiteRecord.after(None, "acme", site, to_datetime(START))
    documents = {
        "record": record,
        f"forecast-{source}": ForecastIssued(**ADDRESS, **forecast, revision=1, source=source),
        "telemetry": seen and Telemetry(**ADDRESS, soc=0.5, **seen),
    }
    stored = {part: pack_document(1, one) for part, one in documents.items() if one}
    state = SiteState(record, site, dict.fromkeys(EVERYTHING) | stored)
    markets = {"spot": Market(make_prices([-0.05, 0.2] * 24), 1)}
    return Situation(state, state.forecast_at(START), markets, START)


@pytest.mark.parametrize(
    ("source", "includes_battery", "load_kw"),
    [("history", True, -2), ("history", False, -1.9), ("posted", True, -1.9)],
)
def test_standby_is_counted_once(source, includes_battery, load_kw):
    site = make_site(battery={"standby_kw": 0.1}, meter={"includes_battery": includes_battery})
    assert situation(site, source).problem().load_kw == pytest.approx(load_kw)


@pytest.mark.parametrize(("time", "delivered_kwh"), [(START, 3), (START - DAY / 2, 0)])
def test_todays_delivery_counts_against_the_cycle_limit(time, delivered_kwh):
    seen = {"time": to_datetime(time), "delivered_today_kwh": 3}
    problem = situation(make_site(battery={"max_cycles_per_day": 1}), seen=seen).problem()
    assert problem.delivered_today_kwh == delivered_kwh


def test_a_posted_forecast_can_give_the_solar_output():
    site = make_site(pv={"shared_inverter_kw": 5})
    problem = situation(site, "posted", pv_kw=[4] * 7 + [None]).problem()
    assert problem.limits.min_kw == pytest.approx([-1] * 7 + [-3])


@pytest.mark.parametrize("solar", [{"unit": 3}, None])
def test_solar_is_curtailed_only_where_the_driver_can(solar):
    tariff = {"import_price": 0.3, "export_price": {"market": "spot"}}
    site = make_site(
        tariff=tariff, pv={"curtailable": True}, device=DEVICE | {"name": "sunspec", "solar": solar}
    )
    now = situation(site)
    issued = now.issue(solve(now.problem()))
    can = solar is not None
    assert issued.export_cap_kw == ([0] * 4 + [None] * 4 if can else None)
    assert any("no driver that can" in note for note in issued.notes) != can
