"""Measures of a cash flow. `flows[n]` is the money that comes in after n years."""

import numpy as np

from stowatt.base.timeline import Floats


def _discounted(flows: Floats, rate: float) -> Floats:
    return flows / (1 + rate) ** np.arange(len(flows), dtype=np.float64)


def present_value(flows: Floats, rate: float) -> float:
    return float(_discounted(flows, rate).sum())


def internal_rate_of_return(flows: Floats) -> float | None:
    """The highest discount rate at which the present value is zero, if there is one."""
    if flows[0] >= 0:
        return None
    roots = np.roots(flows)
    growth = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 1e-9)]
    return float(growth.max()) - 1 if len(growth) else None


def payback_years(outlay: float, yearly: Floats) -> float | None:
    """When the sum of `yearly` first reaches `outlay`, with each year's money spread over it."""
    if outlay <= 0:
        return 0.0
    earned = np.cumsum(yearly)
    year = int(np.argmax(earned >= outlay))
    if earned[year] < outlay:
        return None
    return year + 1 - float((earned[year] - outlay) / yearly[year])
