from datetime import UTC
from itertools import pairwise
from math import exp, inf

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from stowatt import InputError, Timeline
from stowatt.ageing import (
    AGEING_MODELS,
    Ageing,
    AgeingModel,
    expected_life_years,
    faded,
    state_of_health,
)
from stowatt.ageing.cycle_depth import MOST_OPEN_SWINGS
from stowatt.battery import Battery
from stowatt.battery.presets import BATTERY_PRESETS
from stowatt.costs import NO_CARRY, Carry, account
from stowatt.tariffs import Tariff, rates_on
from tests.builders import MONDAY, at, make_site

MODELS = ["throughput", "cycle-depth", "millner"]
CURVE = {0.1: 100_000, 0.5: 4000, 1.0: 1000}


def make_battery(ageing="throughput", **changes):
    fields = {"price_per_kwh": 100, "cycle_life_by_depth": CURVE, "ageing": ageing}
    return make_site(battery=fields | changes).battery


def wear(battery, battery_kw, soc=None, before=NO_CARRY, currency="EUR"):
    """The wear cost of some hours, and the carry as it comes back from storage."""
    battery_kw = np.asarray(battery_kw, dtype=float)
    tariff = Tariff(currency=currency, import_price=0.2)
    rates = rates_on(Timeline(at(MONDAY), 60, len(battery_kw)), tariff, UTC, {})
    soc = None if soc is None else np.asarray(soc, dtype=float)
    costs, carry = account(
        battery, rates, np.full(len(battery_kw), 9.0), battery_kw, before, soc=soc
    )
    return costs.wear_cost, Carry.model_validate_json(carry.model_dump_json())


def follow(battery, soc, before=NO_CARRY):
    """Move the 10 kWh battery from empty through these charges, one an hour."""
    return wear(battery, np.diff(soc, prepend=0) * 10, soc, before)


@pytest.mark.parametrize("model", MODELS)
@given(
    steps=st.lists(
        st.tuples(
            st.one_of(st.sampled_from([0, 0.1, 0.11, 0.5, 1]), st.floats(0, 1)),
            st.sampled_from(["known"] * 4 + ["no charge", "no power"]),
            st.booleans(),
        ),
        min_size=2,
        max_size=60,
    )
)
def test_any_split_of_a_history_equals_one_pass(model, steps):
    charges, known, cuts = map(np.array, zip(*steps, strict=True))
    battery_kw = np.where(known == "no power", np.nan, np.diff(charges, prepend=0) * 10)
    soc = np.where(known == "no charge", np.nan, charges)
    battery = make_battery(model)
    whole_cost, whole = wear(battery, battery_kw, soc)

    cost, carry = 0.0, NO_CARRY
    for first, stop in pairwise(sorted({0, *np.flatnonzero(cuts), len(steps)})):
        piece_cost, carry = wear(battery, battery_kw[first:stop], soc[first:stop], carry)
        cost += piece_cost
    assert cost == pytest.approx(whole_cost, abs=1e-7)
    assert state_of_health(carry.ageing) == pytest.approx(state_of_health(whole.ageing), abs=1e-10)


def test_daily_rainflow_equals_the_package_on_the_whole_history_and_stays_small():
    soc = np.clip(0.5 + np.random.default_rng(1).normal(0, 0.25, 24 * 60), 0, 1).round(2)
    battery, carry = make_battery("cycle-depth"), NO_CARRY
    for battery_kw, day in zip(
        np.diff(soc, prepend=0).reshape(-1, 24) * 10, soc.reshape(-1, 24), strict=True
    ):
        _, carry = wear(battery, battery_kw, day, carry)
        assert len(carry.ageing.model_dump_json()) < 250
    cycles = rainflow.count_cycles([0, *soc])
    expected = sum(count / battery.cycles_to_failure(depth) for depth, count in cycles if depth)
    assert carry.ageing.life_used == pytest.approx(expected, rel=1e-9)


def test_swings_that_only_ever_shrink_cannot_grow_the_memory_without_bound():
    soc = 0.5 + np.linspace(0.5, 0.01, 400) * (-1) ** np.arange(400)
    _, carry = follow(make_battery("cycle-depth"), soc)
    assert len(carry.ageing.memory) == MOST_OPEN_SWINGS + 1


def test_a_shallow_cycle_inside_a_deep_one_is_counted_at_its_own_depth():
    cost, _ = follow(make_battery("cycle-depth"), [0.6, 0.5, 1.0, 0.0])
    assert cost == pytest.approx(1000 * (1 / 1000 + 1 / 100_000))


@pytest.mark.parametrize("model", MODELS)
def test_the_planners_wear_price_is_that_of_a_full_cycle(model):
    battery = make_battery(model, calendar_life_years=100)
    calendar_cost = 1000 * 2 / (100 * 8760) if model == "millner" else 0
    assert follow(battery, [1, 0])[0] == pytest.approx(battery.wear_per_kwh * 10 + calendar_cost)


def test_millner_splits_cycles_and_follows_equations_3_to_6():
    battery = make_battery({"name": "millner", "temperature_c": 35}, calendar_life_years=10)
    cold, fade = 298.15 / 308.15, 0.0
    for depth in (0.8, 0.4):
        stress = 3.66e-5 * depth * exp((depth - 1) * cold / 0.717) + 0.2 * 2 / 87_600
        fade += stress * exp(4 * 0.916 * (depth / 2 - 0.5)) * (1 - fade) * exp(0.0693 * 10 * cold)
    cost, carry = follow(battery, [0.8, 0, 0.4, 0])
    assert state_of_health(carry.ageing) == pytest.approx(1 - fade, abs=1e-13)
    assert cost == pytest.approx(fade / 0.2 * 1000)


def test_millner_does_not_split_a_cycle_at_sensor_noise():
    battery = make_battery("millner")
    noisy, clean = ([1, 0.5, middle, 0] for middle in (0.502, 0.5))
    assert follow(battery, noisy)[0] == pytest.approx(follow(battery, clean)[0], rel=0.005)


def test_an_idle_battery_lasts_its_calendar_life_under_millner():
    battery = make_battery("millner", initial_soc=0.5)
    _, carry = wear(battery, np.zeros(48))
    assert expected_life_years(battery, carry.ageing) == pytest.approx(15)


@pytest.mark.parametrize("model", MODELS)
def test_an_unmeasured_charge_is_reckoned_from_the_power(model):
    battery = make_battery(model)
    measured, _ = wear(battery, [5, 3, -6, 2], [0.5, 0.8, 0.2, 0.4])
    assert measured > 0
    for soc in (None, [np.nan] * 4, [0.5, np.nan, np.nan, 0.4]):
        assert wear(battery, [5, 3, -6, 2], soc)[0] == pytest.approx(measured)


@pytest.mark.parametrize("model", MODELS)
def test_a_stated_wear_cost_sets_the_cost_and_the_model_still_follows_health(model):
    cost, carry = follow(make_battery(model, wear_cost_per_kwh=0.03), [1, 0])
    assert cost == pytest.approx(0.3)
    assert state_of_health(carry.ageing) < 1


def test_nothing_is_carried_for_a_battery_whose_life_is_unknown():
    battery = make_site(battery={"wear_cost_per_kwh": 0.02}).battery
    cost, carry = follow(battery, [1, 0])
    assert (cost, carry.ageing) == (pytest.approx(0.2), None)
    assert (state_of_health(None), expected_life_years(battery, None)) == (None, None)


def test_a_change_of_model_keeps_the_life_used_so_far():
    _, first = follow(make_battery("millner"), [1, 0])
    cost, second = follow(make_battery("cycle-depth"), [1, 0], first)
    assert cost == pytest.approx(1)
    assert second.ageing.life_used == pytest.approx(first.ageing.life_used + 0.001)


@pytest.mark.parametrize(("life_used", "kwh"), [(0.02, 10), (0.26, 9.5), (1, 8), (7, 8)])
def test_capacity_fades_in_whole_percents_until_the_end_of_life(life_used, kwh):
    battery = make_battery()
    aged = faded(battery, Ageing(model="throughput", life_used=life_used))
    assert aged.capacity_kwh == pytest.approx(kwh)
    assert aged.wear_per_kwh == pytest.approx(battery.wear_per_kwh)


def test_cycle_life_follows_a_power_law_between_depths_and_throughput_outside():
    battery = make_battery()
    assert battery.cycles_to_failure(0.25) == pytest.approx(16_000)
    assert battery.cycles_to_failure(0.05) == pytest.approx(200_000)


@pytest.mark.parametrize("name", BATTERY_PRESETS)
def test_a_preset_survives_storage(name):
    battery = Battery(preset=name, capacity_kwh=20, power_kw=5, ageing="cycle-depth")
    assert Battery.model_validate_json(battery.model_dump_json()) == battery
    assert battery.wear_per_kwh > 0


def test_a_presets_euros_are_never_taken_for_another_currency():
    size = {"preset": "nas", "capacity_kwh": 20, "power_kw": 5}
    with pytest.raises(InputError, match="priced in EUR, but the tariff is in KRW"):
        wear(Battery(**size), [1], currency="KRW")
    own = Battery(**size, price_per_kwh=250_000)
    assert own.capital_cost == 5_000_000
    assert wear(own, [-1], currency="KRW")[0] > 0


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"preset": "lithium"}, "choose from lead-acid"),
        ({"preset": "nas", "currency": "USD"}, "priced in EUR"),
        ({"ageing": "magic"}, "choose from cycle-depth"),
        ({"ageing": "cycle-depth"}, "needs `cycle_life_by_depth`"),
        ({"ageing": {"name": "millner", "temperature_c": 298}}, "temperature_c"),
        ({"cycle_life_by_depth": {80: 3000}}, "less than or equal to 1"),
        ({"cycle_life_by_depth": {0.2: 100, 0.8: 3000}}, "cannot last more cycles"),
        ({"cycle_life_by_depth": [[0.8, 3000], [0.8, 100]]}, "listed twice"),
    ],
)
def test_a_bad_battery_is_refused_with_the_cause(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        Battery(capacity_kwh=10, power_kw=5, **fields)


def test_a_third_partys_model_is_used_like_a_built_in_one(monkeypatch):
    class PerHour(AgeingModel):
        life_hours: float = 100_000

        def advance(self, duty, before):
            return before.life_used + duty.hours * len(duty.battery_kw) / self.life_hours, ()

        def cycle_life(self, battery):
            return inf

    monkeypatch.setitem(AGEING_MODELS._loaded, "per-hour", PerHour)
    battery = make_battery({"name": "per-hour", "life_hours": 500})
    assert (follow(battery, [1, 0])[0], battery.wear_per_kwh) == (pytest.approx(4), 0)
