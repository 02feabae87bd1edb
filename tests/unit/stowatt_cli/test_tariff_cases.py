"""Real owners' cases, restated with the fields that their tariffs need, give the values due."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
import yaml

from stowatt import load_site, read_load
from tests.battery_milp import least_cost
from tests.builders import run_cli, run_json

YEARLY = {"name": "annual", "rate_per_kw": 95.95, "per": "year"}
WITHOUT_STAND_INS = {"demand_rate_per_kw": None, "ratchet": None, "fixed_charge": None}


@pytest.fixture
def case(data, tmp_path):
    """The arguments for a folder's files. The tariff's fields are changed; None removes one."""

    def arguments(folder, site="site.yaml", load="load.csv", prices=None, **changes):
        folder, restated = data / "cases" / folder, tmp_path / site
        fields = yaml.safe_load((folder / site).read_text())
        fields["tariff"] = {k: v for k, v in (fields["tariff"] | changes).items() if v is not None}
        restated.write_text(yaml.safe_dump(fields))
        return [
            restated,
            "--load",
            folder / load,
            *(["--prices", folder / prices] if prices else []),
        ]

    return arguments


def cents(amount):
    return pytest.approx(amount, abs=0.0051)


def monthly(result, cost="demand_cost"):
    return [month[cost] for month in result["months"]]


def test_demand_is_billed_on_the_meters_interval(case):
    australia = case("au-30-minute-demand", load="../../formats/nem12_month_solar.csv")
    assert run_json("bill", *australia)["demand_cost"] == cents(26.84)
    assert run_json("bill", *case("demand-60-on-15"))["demand_cost"] == cents(400)
    assert run_json("plan", *case("demand-60-on-15"))["saving"] == cents(199.49)


def test_a_span_starts_from_the_peaks_before_it(case):
    march = [*case("ratchet-history-dropped"), "--from", "2024-03-01"]
    assert run_json("bill", *march)["demand_cost"] == cents(750)
    assert run_json("backtest", *march, "--foresight", "perfect")["strategies"][0][
        "saving"
    ] == cents(0)
    korea = case("ratchet-history-dropped", "korea.yaml", "../../loads/kr_steel_plant_2018.csv")
    june = run_json("bill", *korea, "--from", "2018-06-01", "--to", "2018-07-01")
    assert june["demand_cost"] == pytest.approx(4_575_823, abs=0.5)
    day = run_json("plan", *case("peak-already-paid"), "--from", "2024-03-20", "--to", "2024-03-21")
    assert day["saving"] == cents(0)
    assert any("Peaks before 2024-03-20 count" in note for note in day["notes"])
    assert run_json("plan", *case("peak-already-paid"))["total_cost"] == cents(508.56)


@pytest.mark.slow
def test_sizing_counts_a_ratchets_later_years(case):
    site, *files = case("size-ratchet-first-year")
    fields = yaml.safe_load(site.read_text())
    fields["economics"]["savings_fade"] = False
    site.write_text(yaml.safe_dump(fields))
    sizing = run_json("size", site, *files, "--foresight", "perfect")
    assert (sizing["capacity_kwh"], sizing["power_kw"]) == pytest.approx((132, 100), rel=0.03)
    assert sizing["economics"]["npv"] == pytest.approx(61_200, rel=0.01)


def test_a_foreign_market_needs_its_exchange_rate(case):
    def arguments(site, **price):
        stated = {"market": "SE3", "market_currency": "EUR", **price}
        changes = {"import_price": stated} if price else {}
        return case("eur-market-sek-bill", site, prices="prices.csv", **changes)

    code, _, errors = run_cli("bill", *arguments("norate.yaml"))
    assert code
    assert "give exchange_rate, in SEK per EUR" in errors
    assert "exchange_rate" in run_json("bill", *arguments("vatonly.yaml"))["warnings"][0]
    for site, price, total in (
        ("norate.yaml", {"exchange_rate": 11.5}, 27.60),
        ("vatonly.yaml", {"exchange_rate": 11.5, "factor": 1.25}, 34.50),
        ("site.yaml", {}, 48.90),
    ):
        assert run_json("bill", *arguments(site, **price))["total_cost"] == cents(total)


def test_germanys_yearly_peak(case):
    assert run_json("bill", *case("de-annual-peak", "wanted.yaml"))["demand_cost"] == cents(19_190)
    months = monthly(run_json("bill", *case("de-annual-peak", "wanted.yaml", "two-years.csv")))
    assert (sum(months[:12]), sum(months[12:])) == (cents(19_190), cents(9_595))
    office = ("de-annual-peak", "office.yaml", "office-hourly.csv")
    plan = run_json("plan", *case(*office, **WITHOUT_STAND_INS, demand_charges=[YEARLY]))
    assert (plan["saving"], plan["solver"]) == (cents(3_054.25), "kernel")

    winter = {"months": [12, 1, 2], "days": "weekdays", "hours": "16:45-19:15"}
    atypical = case("de-atypical", ratchet=None, demand_charges=[YEARLY | {"when": winter}])
    assert run_json("bill", *atypical)["demand_cost"] == cents(38_380)


def test_the_capacity_tariffs_of_flanders_norway_and_sweden(case):
    def demand(folder, **charge):
        return monthly(
            run_json("bill", *case(folder, **WITHOUT_STAND_INS, demand_charges=[charge]))
        )

    flanders = demand("be-capacity", rate_per_kw=4, minimum_kw=2.5, mean_of_months=12)
    assert (flanders[-1], 12 * flanders[-1]) == (cents(17.82), cents(213.89))
    steps = [{"from_kw": kw, "amount": amount} for kw, amount in ((0, 150), (2, 250), (5, 400))]
    assert demand("no-stepped-capacity", top_days=3, steps=steps) == [250]
    nights = [{"when": {"hours": "22:00-06:00"}, "factor": 0.5}]
    assert demand("se-top-three", rate_per_kw=81.25, top_days=3, weights=nights) == [cents(419.79)]


def test_dutch_netting(case):
    flat = case("nl-annual-netting", yearly_netting={"surplus_price": 0.05})
    assert run_json("bill", *flat)["total_cost"] == cents(-50)
    dynamic = case(
        "nl-annual-netting",
        "dynamic.yaml",
        "real-load.csv",
        "../../prices/nl_2024.csv",
        import_price={"market": "NL", "factor": 1.21},
        parts=[{"name": "energy tax", "import_price": 0.1316, "yearly_netting": {}}],
    )
    assert run_json("bill", *dynamic)["total_cost"] == cents(20.75)


def test_each_of_576_export_rates_is_billed_and_planned_in_its_own_hour(case):
    site_file, _, load_file = arguments = case("ca-576-export-rates")
    fields, load = yaml.safe_load(site_file.read_text()), read_load(load_file)
    rates = {period["name"]: period["export_price"] for period in fields["tariff"]["periods"]}
    times = [
        datetime.fromtimestamp(at, ZoneInfo(fields["timezone"])) for at in load.starts.tolist()
    ]
    sell = [
        rates[f"p{t.month}-week{'days' if t.weekday() < 5 else 'ends'}-{t.hour}"] for t in times
    ]
    due = sum(kw * (0.4 if kw > 0 else price) for kw, price in zip(load.values, sell, strict=True))
    assert len(rates) == 576
    assert run_json("bill", *arguments)["total_cost"] == cents(due)

    site_file.write_text(yaml.safe_dump(fields | {"battery": {"capacity_kwh": 10, "power_kw": 5}}))
    plan = run_json("plan", *arguments, "--to", "2024-09-05")
    terms = (load_site(site_file), 1.0, load.values[:96].tolist(), [0] * 96, [0.4] * 96, sell, [])
    saving = least_cost(*terms, with_battery=False) - least_cost(*terms)
    assert (plan["saving"], plan["solver"]) == (pytest.approx(saving, rel=0.001), "kernel")
    assert saving > 0.5


def test_californian_credits(case):
    carried = {"carry_credit": {"paid_out_share": 0}}
    month = run_json("bill", *case("ca-credit-carry-over", prices="prices.csv", **carried))
    assert (month["total_cost"], month["carried_credit"]) == (cents(15), cents(319.80))
    for site in ("site.yaml", "minimum.yaml"):
        rolled = run_json("bill", *case("credit-roll-over", site, **carried))
        assert monthly(rolled, "total_cost") == [cents(10), cents(10)]
        assert rolled["carried_credit"] == cents(5)


def test_event_days(case):
    assert run_json("bill", *case("event-days"))["total_cost"] == cents(2_220)


def test_no_feed_in_pay_at_negative_prices(case):
    price = {"adder_per_kwh": 0.08, "zero_when_negative": "DE-LU"}
    plan = run_json(
        "plan", *case("zero-feed-in-at-negative", prices="prices.csv", export_price=price)
    )
    assert (plan["baseline_cost"], plan["saving"]) == (cents(33.38), cents(126.89))
