"""Bills worked out by hand, and the rule that a bill is the sum of its pieces."""

from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stowatt import Timeline
from stowatt.tariffs import Tariff, Usage, bill, rates_on
from tests.builders import at

BERLIN = ZoneInfo("Europe/Berlin")
COSTS = ("energy_cost", "demand_cost", "fixed_cost")
EVENING = {"hours": "18:00-24:00"}


def hours(start, end):
    first, last = (at(f"{day}T00:00+01:00") for day in (start, end))
    return Timeline.between(first, last, 60)


JANUARY = hours("2024-01-01", "2024-02-01")
YEAR = hours("2024-01-01", "2025-01-01")


def make_tariff(**fields):
    return Tariff.model_validate({"currency": "EUR", "import_price": 0} | fields)


def billed(timeline, grid_kw, **fields):
    rates = rates_on(timeline, make_tariff(**fields), BERLIN, {})
    return bill(rates, np.full(timeline.count, grid_kw, float))


def monthly_levels(timeline, levels_kw):
    lengths = [span.stop - span.start for _, span in timeline.months(BERLIN)]
    return np.repeat(levels_kw, lengths)


def tiered(price, *tiers, **fields):
    return {"name": "tiered", "import_price": price, "tiers": tiers, **fields}


@pytest.mark.parametrize(
    ("limit", "first_tier_kwh"),
    [
        ({"above_kwh": 100}, 100),
        ({"above_kwh_per_day": 10}, 310),
        ({"above_kwh_per_kw": 200}, 400),
        ({"above_kwh_per_kw_day": 5}, 310),
        ({"above_kwh": 500, "above_kwh_per_kw": 200}, 400),
        ({"above_kwh": 5000}, 1488),
    ],
)
def test_energy_tiers(limit, first_tier_kwh):
    result = billed(JANUARY, 2, periods=[tiered(1, {"price_per_kwh": 3, **limit})])
    assert result.energy_cost == pytest.approx(first_tier_kwh + 3 * (1488 - first_tier_kwh))


def test_periods_share_each_tier_in_proportion_to_their_energy():
    """NREL SAM gives 4,511 for this month too."""
    evening = tiered(10, {"above_kwh": 100, "price_per_kwh": 20}, when=EVENING)
    rest = tiered(1, {"above_kwh": 100, "price_per_kwh": 2})
    assert billed(JANUARY, 1, periods=[evening, rest]).energy_cost == pytest.approx(4511)


def test_under_net_metering_exports_come_off_the_highest_tier():
    periods = [tiered(1, {"above_kwh": 100, "price_per_kwh": 3})]
    result = billed(JANUARY, np.tile([3, -1], 372), periods=periods, net_metering=True)
    assert result.energy_cost == pytest.approx(100 + 3 * 644)


def test_flat_timed_tiered_and_daily_demand_charges_add_up():
    grid_kw = np.ones(JANUARY.count)
    grid_kw[[3, 20]] = 50, 30
    charges = [
        {"rate_per_kw": 5, "tiers": [{"above_kw": 40, "rate_per_kw": 2}]},
        {"name": "evening", "when": EVENING, "rate_per_kw": 0.1, "per": "day"},
    ]
    result = billed(JANUARY, grid_kw, demand_charges=charges)
    assert result.demand_cost == pytest.approx(40 * 5 + 10 * 2 + 30 * 0.1 * 31)


def test_a_peak_in_the_last_hour_of_a_leap_february_counts_in_february():
    timeline = hours("2024-02-29", "2024-03-02")
    grid_kw = np.where(np.arange(48) == 23, 9, 1)
    result = billed(timeline, grid_kw, demand_charges=[{"rate_per_kw": 1, "when": EVENING}])
    assert [(m.month, m.demand_cost) for m in result.months] == [("2024-02", 9), ("2024-03", 1)]


def test_a_ratchet_holds_a_peak_for_its_look_back_and_then_forgets_it():
    grid_kw = monthly_levels(YEAR, [10, 100, 10, 60, 10, 10, 10, 10, 10, 10, 10, 10])
    ratchet = {"share": 0.5, "lookback_months": 3}
    result = billed(YEAR, grid_kw, demand_rate_per_kw=1, ratchet=ratchet)
    assert [m.demand_cost for m in result.months] == [10, 100, 50, 60, 50, 30, 30] + [10] * 5
    assert sorted(result.usage.peaks_kw) == [f"2024-{month:02}/demand" for month in range(9, 13)]


def test_without_a_ratchet_only_the_current_month_is_carried():
    assert billed(YEAR, 3, demand_rate_per_kw=1).usage == Usage(peaks_kw={"2024-12/demand": 3})


@pytest.mark.parametrize(
    ("per", "february", "march"), [("day", 29 * 12, 31 * 12), ("month", 12, 12), ("year", 1, 1)]
)
def test_fixed_charges_ignore_clock_changes_and_missing_readings(per, february, march):
    result = billed(YEAR, np.nan, fixed_charge={"amount": 12, "per": per}, demand_rate_per_kw=1)
    assert [m.total_cost for m in result.months[1:3]] == pytest.approx([february, march])


def test_part_of_a_month_pays_its_share_of_the_fixed_charge():
    assert billed(hours("2024-01-08", "2024-01-15"), 1, fixed_charge=62).fixed_cost == 14


def test_a_monthly_minimum_lifts_the_whole_bill():
    timeline = hours("2024-01-01", "2024-03-01")
    terms = {"import_price": 0.01, "fixed_charge": 2, "minimum_charge": 10}
    low, high = billed(timeline, monthly_levels(timeline, [1, 2]), **terms).months
    assert (low.energy_cost, low.total_cost) == pytest.approx((7.44, 10))
    assert (high.energy_cost, high.fixed_cost) == pytest.approx((13.92, 2))


def test_a_yearly_minimum_lets_one_month_make_up_for_another():
    grid_kw = monthly_levels(YEAR, [1] + [0] * 11)
    for minimum, total in ((600, 744), (1200, 1200)):
        terms = {"import_price": 1, "minimum_charge": {"amount": minimum, "per": "year"}}
        assert billed(YEAR, grid_kw, **terms).total_cost == pytest.approx(total)


def test_after_a_change_in_mid_month_each_interval_has_the_tariff_valid_then():
    grid_kw = np.ones(JANUARY.count)
    grid_kw[20] = 11
    new = {
        "valid_from": "2024-01-11",
        "import_price": 2,
        "fixed_charge": 62,
        "demand_rate_per_kw": 62,
        "demand_charges": [{"name": "evening", "when": EVENING, "rate_per_kw": 31}],
    }
    old = {"import_price": 1, "fixed_charge": 31, "demand_rate_per_kw": 31}
    result = billed(JANUARY, grid_kw, **old, replaced_by=[new])
    assert result.energy_cost == pytest.approx(250 + 2 * 21 * 24)
    assert result.fixed_cost == pytest.approx(10 + 2 * 21)
    assert result.demand_cost == pytest.approx(11 * (10 + 2 * 21) + 1 * 21)


TERMS = st.fixed_dictionaries(
    {"import_price": st.just(0.2)},
    optional={
        "export_price": st.just(0.05),
        "periods": st.sampled_from(
            [
                [{"name": "peak", "import_price": 0.5, "when": {"hours": "08:30-12:00"}}],
                [tiered(0.3, {"above_kwh_per_day": 9, "price_per_kwh": 0.6}, when=EVENING)],
                [tiered(0.3, {"above_kwh_per_kw": 20, "price_per_kwh": 0.1}, when=EVENING)],
            ]
        ),
        "fixed_charge": st.sampled_from([30, {"amount": 1, "per": "day"}]),
        "minimum_charge": st.sampled_from([600, {"amount": 7000, "per": "year"}]),
    },
)
DEMAND = st.fixed_dictionaries(
    {"demand_rate_per_kw": st.just(4)},
    optional={
        "ratchet": st.sampled_from([{"share": 0.9}, {"share": 1, "lookback_months": 1}]),
        "demand_charges": st.just(
            [
                {
                    "name": "evening",
                    "when": EVENING | {"days": "weekdays"},
                    "rate_per_kw": 3,
                    "tiers": [{"above_kw": 4, "rate_per_kw": 1}],
                }
            ]
        ),
    },
)
VERSION = st.builds(lambda terms, demand: terms | demand, TERMS, DEMAND | st.just({}))


@given(VERSION, st.none() | VERSION, st.integers(0, 2**32))
def test_billing_in_pieces_equals_billing_whole(first, second, seed):
    later = [second | {"valid_from": "2024-02-12"}] if second else []
    tariff = make_tariff(**first, replaced_by=later)
    timeline, random = hours("2023-12-27", "2024-04-03"), np.random.default_rng(seed)
    grid_kw = random.normal(2, 3, timeline.count) * monthly_levels(timeline, random.random(5))
    grid_kw[random.random(timeline.count) < 0.05] = np.nan
    grid_kw[110:130] = np.nan
    whole = bill(rates_on(timeline, tariff, BERLIN, {}), grid_kw)

    singles_across_new_year = range(117, 133)
    cuts = {0, timeline.count, *singles_across_new_year, *random.integers(timeline.count, size=20)}
    usage, sums = Usage(), {month.month: np.zeros(3) for month in whole.months}
    for span in (slice(int(start), int(stop)) for start, stop in pairwise(sorted(cuts))):
        piece = bill(rates_on(timeline.part(span), tariff, BERLIN, {}), grid_kw[span], usage)
        usage = Usage.model_validate_json(piece.usage.model_dump_json())
        for month in piece.months:
            sums[month.month] += [getattr(month, name) for name in COSTS]
    for month in whole.months:
        expected = [getattr(month, name) for name in COSTS]
        assert sums[month.month] == pytest.approx(expected, abs=1e-8)
    assert usage.peaks_kw == whole.usage.peaks_kw
