"""Ahlert and van Dinther (2009), Wirtschaftsinformatik Proceedings 143, section 3."""

from dataclasses import replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.strategies import Problem, Proposal
from stowatt.strategies.days import PRICE_RESOLUTION, Day, PriceRule, local_days
from stowatt.strategies.own_use import without_export

Hours = Annotated[float, Field(gt=0, lt=24)]

_SHORTEST_DAY_HOURS = 23


class Estimate(NamedTuple):
    """Limits on the rank of a price within its day, and what equation 5 expects of them."""

    cheapest: int
    """How many of a day's intervals charge: the paper's i."""
    dearest: int
    """How many discharge: all from rank j upwards."""
    saving: float
    """After wear. It ignores the order of intervals and the capacity, so it may be too high."""


_REST = Estimate(0, 0, 0.0)


class RankThreshold(PriceRule):
    """Charge in each day's cheapest intervals, and cover the load in its dearest.

    Equations 2 to 7 of Ahlert (2009), with the division by the capacity that term B lacks in
    print. The load that can be shifted is cut to the battery's power. A plan with perfect
    foresight searches one (i, j) for its whole span, as the paper does. A rolling plan cannot see
    that span, so it searches one for each day, which the paper's conclusion suggests.
    """

    charge_hours: Hours | None = None
    """The paper's i, in hours a day. Searched for when left out."""
    discharge_hours: Hours | None = None
    """The hours a day from the paper's rank j upwards. Searched for when left out."""

    @model_validator(mode="after")
    def _check_overlap(self) -> Self:
        if (self.charge_hours or 0) + (self.discharge_hours or 0) > 24:
            raise ValueError("charge_hours and discharge_hours together exceed a day")
        return self

    def propose(self, problem: Problem) -> Proposal:
        days, battery = list(local_days(problem)), problem.battery
        shiftable_kwh = self._shiftable_kwh(problem, days)
        notes: tuple[str, ...] = ()
        if problem.forecast is None:
            limits = [self._search(days, shiftable_kwh, battery)] * len(days)
            notes = (_describe(limits[0], problem),)
        else:
            each_day = zip(days, shiftable_kwh, strict=True)
            limits = [self._search([day], [kwh], battery) for day, kwh in each_day]
        directions = (_directions(*both) for both in zip(days, limits, strict=True))
        days_kw = [d * np.where(d > 0, battery.charge_kw, battery.discharge_kw) for d in directions]
        return replace(self.follow(problem, days, days_kw), notes=notes)

    def estimate(self, problem: Problem) -> Estimate:
        """The best limits for the problem's whole days, and the saving that the paper expects."""
        days = list(local_days(problem))
        return self._search(days, self._shiftable_kwh(problem, days), problem.battery)

    def _shiftable_kwh(self, problem: Problem, days: list[Day]) -> list[Floats]:
        """What the battery could deliver. Outside the horizon, the adjacent day stands in."""
        timeline = problem.timeline
        kwh = -without_export(problem, self.unpaid(problem)).limits.min_kw * timeline.hours
        per_day = round(24 / timeline.hours)
        index = np.arange(days[0].first, days[-1].first + len(days[-1].prices))
        index += np.where(index < 0, per_day, 0) - np.where(index >= timeline.count, per_day, 0)
        starts = [day.first - days[0].first for day in days[1:]]
        return np.split(kwh.take(index, mode="clip"), starts)

    def _search(self, days: list[Day], shiftable_kwh: list[Floats], battery: Battery) -> Estimate:
        """Maximise equation 5. A larger i only raises the cost, so equation 7 settles it."""
        hours = days[0].hours
        whole = min(int(_SHORTEST_DAY_HOURS / hours), max(len(day.prices) for day in days))
        kept = [
            both for both in zip(days, shiftable_kwh, strict=True) if len(both[0].prices) >= whole
        ]
        length = min(len(day.prices) for day, _ in kept)
        if length < 2:
            return _REST
        tables = np.array([_rank_table(day.prices, kwh, length) for day, kwh in kept])
        mean_price, shifted_kwh, avoided = tables.transpose(1, 0, 2)

        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        needed = shifted_kwh.max(axis=0) / (battery.charge_kw * hours * round_trip)
        least = np.maximum(np.ceil(needed - 1e-9), 1).astype(np.int64)
        cheapest, dearest = least, np.arange(1, length + 1)
        if self.charge_hours:
            cheapest = np.full(length, _intervals(self.charge_hours, hours, length))
        per_kwh = mean_price[:, np.minimum(cheapest, length) - 1] / round_trip
        savings = (avoided - shifted_kwh * (per_kwh + battery.wear_per_kwh)).sum(axis=0)

        valid = (cheapest >= least) & (cheapest + dearest <= length)
        if self.discharge_hours:
            best = _intervals(self.discharge_hours, hours, length) - 1
        else:
            best = int(np.where(valid, savings, -np.inf).argmax())
        pays = valid[best] and savings[best] > PRICE_RESOLUTION * shifted_kwh[:, best].sum()
        if pays or (self.charge_hours and self.discharge_hours):
            return Estimate(int(cheapest[best]), best + 1, float(savings[best]))
        return _REST


def _intervals(hours_a_day: float, step_hours: float, length: int) -> int:
    return min(max(round(hours_a_day / step_hours), 1), length)


def _rank_table(prices: Floats, shiftable_kwh: Floats, length: int) -> list[Floats]:
    """For 1 to `length` ranks: equation 3, equation 2, and equation 2 times equation 4."""
    order = np.argsort(prices, kind="stable")
    cheap, dear = order[:length], order[::-1][:length]
    return [
        np.cumsum(prices[cheap]) / np.arange(1, length + 1),
        np.cumsum(shiftable_kwh[dear]),
        np.cumsum(shiftable_kwh[dear] * prices[dear]),
    ]


def _directions(day: Day, limits: Estimate) -> Floats:
    """1 to charge and −1 to discharge. A day too short for both limits shrinks them alike."""
    length = len(day.prices)
    directions = np.zeros(length)
    share = min(length / max(limits.cheapest + limits.dearest, 1), 1)
    order = np.argsort(day.prices, kind="stable")
    cheap = order[: round(limits.cheapest * share)]
    dear = order[max(length - round(limits.dearest * share), len(cheap)) :]
    if len(cheap):
        # Equal prices are ranked by chance, and moving energy between them earns nothing.
        dear = dear[day.prices[dear] > day.prices[cheap].mean() + PRICE_RESOLUTION]
        if len(dear):
            directions[cheap], directions[dear] = 1, -1
    return directions


def _describe(estimate: Estimate, problem: Problem) -> str:
    if not estimate.cheapest:
        return "No limits on the price rank would pay, so the battery rests."
    hours = problem.timeline.hours
    return (
        f"It charges in each day's cheapest {estimate.cheapest * hours:.3g} h and discharges in "
        f"its dearest {estimate.dearest * hours:.3g} h. The paper's estimate, which ignores their "
        f"order and the capacity, is a saving of {estimate.saving:.2f} "
        f"{problem.rates.tariff.currency}."
    )
