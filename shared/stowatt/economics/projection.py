"""A battery's cash flow year by year, and how its worth moves with the main assumptions."""

from typing import Literal

import numpy as np

from stowatt.ageing import END_OF_LIFE_FADE
from stowatt.base.model import Model
from stowatt.base.timeline import Floats
from stowatt.economics.cash_flow import present_value
from stowatt.economics.life_cycle import LifeCycle, growth

_PRICE_CHANGE = 0.2
_RATE_CHANGE = 0.02


class CashFlowYear(Model):
    """The money that moves `year` years after the purchase. Costs are positive."""

    year: int
    bill_saving: float
    investment: float
    maintenance: float
    replacement: float
    disposal: float
    net: float
    cumulative: float
    present_value: float | None
    """Of `net`; None without a discount rate."""


class WhatIf(Model):
    """The NPV of the same battery, run the same way, when one assumption changes."""

    parameter: Literal["battery_price", "tariff", "discount_rate"]
    change: float
    """A share of all the battery's costs, or of all the tariff's prices; or added to the rate."""
    npv: float


def capacity_left(life_years: float, years: int) -> Floats:
    """Each year's mean share of the rated capacity. A replacement restores it."""
    lives, part = np.divmod(np.arange(years + 1) / life_years, 1)
    return np.asarray(1 - END_OF_LIFE_FADE * life_years * np.diff(lives + part**2) / 2)


def cash_flow(cycle: LifeCycle, rate: float | None) -> tuple[CashFlowYear, ...]:
    flows = cycle.flows
    totals, discounts = flows.cumsum(), growth(rate or 0, len(flows))
    return tuple(
        CashFlowYear(
            year=year,
            bill_saving=cycle.saving[year],
            investment=cycle.capital[year],
            maintenance=cycle.maintenance[year],
            replacement=cycle.replacement[year],
            disposal=cycle.disposal[year],
            net=net,
            cumulative=totals[year],
            present_value=None if rate is None else net / discounts[year],
        )
        for year, net in enumerate(flows.tolist())
    )


def what_ifs(cycle: LifeCycle, rate: float) -> tuple[WhatIf, ...]:
    flows, priced = cycle.flows, cycle.capital + cycle.maintenance + cycle.replacement
    by_share = (-_PRICE_CHANGE, _PRICE_CHANGE)
    return (
        *(
            WhatIf(
                parameter="battery_price", change=by, npv=present_value(flows - by * priced, rate)
            )
            for by in by_share
        ),
        *(
            WhatIf(
                parameter="tariff", change=by, npv=present_value(flows + by * cycle.saving, rate)
            )
            for by in by_share
        ),
        *(
            WhatIf(parameter="discount_rate", change=by, npv=present_value(flows, rate + by))
            for by in (-_RATE_CHANGE, _RATE_CHANGE)
        ),
    )
