"""The contract of a strategy, as seeded property tests that pytest collects from a subclass."""

from collections.abc import Callable
from dataclasses import replace
from random import Random
from typing import Any

import numpy as np

from stowatt import control
from stowatt.base.errors import InputError
from stowatt.base.plugins import PluginChoice
from stowatt.base.series import PriceSeries, Series
from stowatt.base.timeline import Timeline
from stowatt.planning import solve
from stowatt.problem.schedule import Schedule
from stowatt.site import Grid, Site
from stowatt.strategies import STRATEGIES, strategy_for
from stowatt.testing.cases import Case, random_case

_SLACK = 1e-5
"""Of the power rating, and of the capacity."""
_OPTIMAL_GAP = 0.005
"""Of the saving: what `optimal` may give up where prices are not convex."""
_DRAWS_PER_CASE = 20


class StrategyContract:
    """Subclass this under a name that starts with `Test`, and set `strategy`.

    A failure names its seed, and `random_case(seed)` brings the case back.
    """

    strategy: str | dict[str, Any]
    """As in a site file: a registered name, or a name with options."""
    cases: int = 25
    """How many sites each test tries, not counting those that the strategy refuses."""

    def test_options_survive_saving(self) -> None:
        choice = PluginChoice.model_validate(self.strategy)
        strategy = STRATEGIES.create(choice)
        saved = {**strategy.model_dump(mode="json"), "name": choice.name}
        assert STRATEGIES.create(PluginChoice.model_validate(saved)) == strategy

    def test_plans_keep_to_every_limit(self) -> None:
        self._for_each_case(lambda case: _assert_safe(case.site, solve(case.problem)))

    def test_plans_are_repeatable_and_change_no_input(self) -> None:
        self._for_each_case(_check_repeatable)

    def test_dispatch_follows_the_plan_when_the_load_is_as_planned(self) -> None:
        self._for_each_case(_check_band)

    def test_never_costs_less_than_optimal(self) -> None:
        self._for_each_case(_check_bound)

    def test_rests_when_nothing_can_be_earned(self) -> None:
        self._for_each_case(_check_rest, prepare=_featureless)

    def test_rolling_plans_keep_to_every_limit(self) -> None:
        self._for_each_case(_check_rolling)

    def test_a_later_plan_carries_on_with_the_earlier_one(self) -> None:
        self._for_each_case(_check_carries_on, prepare=_unhindered)

    def _for_each_case(
        self, check: Callable[[Case], None], prepare: Callable[[Case], Case] = lambda case: case
    ) -> None:
        STRATEGIES.create(PluginChoice.model_validate(self.strategy))
        accepted = 0
        for seed in range(self.cases * _DRAWS_PER_CASE):
            case = prepare(random_case(seed)).with_site(strategy=self.strategy)
            try:
                strategy_for(case.site)
            except InputError:
                continue
            try:
                check(case)
            except Exception as error:
                error.add_note(f"with seed {seed}")
                raise
            accepted += 1
            if accepted == self.cases:
                return
        raise AssertionError(f"the strategy accepted only {accepted} sites of {self.cases} wanted")


def _assert_safe(site: Site, schedule: Schedule) -> None:
    """Worked out afresh, so that it does not lean on the product's own check."""
    battery, grid = site.require_battery(), site.grid
    slack_kw = _SLACK * battery.power_kw
    known = ~np.isnan(schedule.load_kw)
    assert (np.abs(schedule.battery_kw) <= battery.power_kw + slack_kw).all(), "power rating"
    assert (np.abs(schedule.battery_kw[~known]) <= slack_kw).all(), "runs while load is unknown"
    assert schedule.soc.min() >= min(battery.min_soc, schedule.initial_soc) - _SLACK, "min_soc"
    assert schedule.soc.max() <= max(battery.max_soc, schedule.initial_soc) + _SLACK, "max_soc"
    load_kw, grid_kw = schedule.load_kw[known], schedule.grid_kw[known]
    if grid.import_limit_kw is not None:
        allowed_kw = np.maximum(load_kw, grid.import_limit_kw)
        assert (grid_kw <= allowed_kw + slack_kw).all(), "import limit"
    if grid.export_limit_kw is not None:
        allowed_kw = np.minimum(load_kw, -grid.export_limit_kw)
        assert (grid_kw >= allowed_kw - slack_kw).all(), "export limit"


def _check_repeatable(case: Case) -> None:
    problem = case.problem
    inputs = (problem.load_kw, problem.rates.import_per_kwh, problem.rates.export_per_kwh)
    before = np.array(inputs)
    first_kw = solve(problem).battery_kw
    assert np.array_equal(before, inputs), "the problem was changed"
    assert np.array_equal(first_kw, solve(case.problem).battery_kw), "a second plan differs"


def _check_band(case: Case) -> None:
    schedule, battery = solve(case.problem), case.site.require_battery()
    socs = [schedule.initial_soc, *schedule.soc.tolist()]
    for index in np.flatnonzero(~np.isnan(schedule.load_kw)).tolist():
        target = schedule.target(index)
        measured = control.Measurement(socs[index], target.load_kw)
        # Dispatch meets a breach as it comes, where a plan may save its charge for a worse one.
        limits = Grid() if schedule.breach_kw else case.site.grid
        setpoint_kw = control.step(target, measured, battery, limits, case.timeline.seconds)
        assert abs(setpoint_kw - target.battery_kw) <= 100 * _SLACK * battery.power_kw, (
            f"the grid band moves interval {index} from {target.battery_kw} to {setpoint_kw} kW"
        )


def _check_bound(case: Case) -> None:
    best, own = solve(case.with_site(strategy="optimal").problem), solve(case.problem)
    slack = _OPTIMAL_GAP * abs(best.saving) + _SLACK * case.site.require_battery().power_kw
    assert own.saving <= best.saving + slack, f"it saves {own.saving}, optimal {best.saving}"


def _featureless(case: Case) -> Case:
    """One day with one price and one load, and an empty battery."""
    battery = case.site.require_battery()
    tariff = case.site.tariff.model_dump(include={"currency", "demand_rate_per_kw", "periods"})
    tariff["periods"] = [{**period, "import_price": None} for period in tariff["periods"]]
    data, (_, today) = _extent(case), next(case.timeline.days(case.site.zone))
    return replace(
        _unhindered(case),
        timeline=case.timeline.part(today),
        markets={"spot": PriceSeries.regular(data, np.full(data.count, 0.1))},
    ).with_site(
        battery=battery.model_copy(update={"initial_soc": battery.min_soc}),
        tariff={**tariff, "import_price": {"market": "spot"}},
    )


def _check_rest(case: Case) -> None:
    busiest_kw = np.abs(solve(case.problem).battery_kw).max()
    assert busiest_kw <= _SLACK * case.site.require_battery().power_kw, "it cycles for nothing"


def _check_rolling(case: Case) -> None:
    soc = Random(case.site.id).random()
    _assert_safe(case.site, case.plan_ahead(case.timeline.start, soc))


def _unhindered(case: Case) -> Case:
    """No limit binds, and the battery is quick enough for the horizon's end not to matter today."""
    battery, data = case.site.require_battery(), _extent(case)
    capacity_kwh = min(battery.capacity_kwh, 4 * battery.power_kw)
    middle = (battery.min_soc + battery.max_soc) / 2
    steady = Series.regular(data, np.full(data.count, 2 * battery.power_kw))
    changed = battery.model_copy(update={"capacity_kwh": capacity_kwh, "initial_soc": middle})
    return replace(case, load=steady).with_site(battery=changed, grid={})


def _check_carries_on(case: Case) -> None:
    """A strategy that is re-planned only for prices must not change its mind in between."""
    battery = case.site.require_battery()
    earlier = case.plan_ahead(case.timeline.start, battery.initial_soc)
    _, today = next(earlier.timeline.days(case.site.zone))
    index = Random(case.site.id).randint(1, today.stop)
    later = case.plan_ahead(earlier.timeline.time_at(index), float(earlier.soc[index - 1]))
    _assert_safe(case.site, later)
    if not strategy_for(case.site).replans_on_load:
        change_kw = later.battery_kw[: today.stop - index] - earlier.battery_kw[index : today.stop]
        assert (np.abs(change_kw) <= _SLACK * battery.power_kw).all(), "the rest of today changed"


def _extent(case: Case) -> Timeline:
    start = case.markets["spot"].start
    return Timeline.between(start, case.markets["spot"].end, case.timeline.minutes)
