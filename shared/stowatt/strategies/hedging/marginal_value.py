"""The marginal value of a stored kWh when later loads are uncertain: a compiled dynamic program.

The value falls as the charge rises, and is kept for `_CELLS` equal steps of charge. Going back one
interval under a known load merges that interval's prices into it, as in the exact kernel. Under an
uncertain load it is the mean of the merges for three equally likely loads.
"""

from typing import NamedTuple

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, inner, lesser
from stowatt.base.timeline import Floats
from stowatt.problem.storage import Storage
from stowatt.solver.curves import CostTerms, curves_of
from stowatt.strategies.hedging.reserves import Reserves

_CELLS = 24

_TIE = 1e-9
_LOADS = 3
_THIRDS = 0.61
"""Three equally likely loads, this far towards the band's edges, have the forecast's variance."""

_SHORTAGE_HOURS = 1.5
"""How long a peak is taken to go on for, once the battery has run empty."""


class Prospects(NamedTuple):
    """The load's band, the prices and the limits over the horizon."""

    load_kw: Floats
    low_kw: Floats
    high_kw: Floats
    buy: Floats
    sell: Floats
    max_kw: Floats
    export_limit_kw: float
    hours: float
    wear_per_kwh: float


@compiled
def first_step_bounds(
    ahead: Prospects, reserves: Reserves, storage: Storage
) -> tuple[float, float]:
    """The best power now if the site imports, and if it exports. In between it follows the load."""
    load_kw, low_kw, high_kw, buy, sell, max_kw, export_limit_kw, hours, wear_per_kwh = ahead
    reserves_kwh, premiums, rate_per_kw = reserves
    power_kw, _, usable_kwh, charge_gain, discharge_gain = storage
    count = len(load_kw)
    cases = np.empty((5, _LOADS * count))
    cheapest, dearest = np.inf, 0.0
    for t in range(count):
        for case, edge_kw in enumerate((low_kw[t], load_kw[t], high_kw[t])):
            load, column = load_kw[t] + _THIRDS * (edge_kw - load_kw[t]), case * count + t
            most_kw = greater(max_kw[t], -power_kw)
            least_kw = lesser(-clamp(load + export_limit_kw, 0.0, power_kw), most_kw)
            for row, term in enumerate((load, buy[t], sell[t], least_kw, most_kw)):
                cases[row, column] = term
        cheapest = lesser(cheapest, buy[t])
        dearest = greater(dearest, abs(buy[t]) + abs(sell[t]) + wear_per_kwh)
    battery = (charge_gain, discharge_gain, hours, wear_per_kwh)
    knots, slopes, _ = curves_of(
        CostTerms(cases[0], cases[1], cases[2], cases[3], cases[4], *battery)
    )

    # What is left at the end has the value that it would save at the horizon's lowest price.
    final_value = (cheapest - wear_per_kwh) * hours / discharge_gain
    shortage_value = 2 * dearest * hours / charge_gain + rate_per_kw / _SHORTAGE_HOURS
    value = _value_after_first(
        knots, slopes, reserves_kwh, premiums, usable_kwh, final_value, shortage_value
    )
    importing_kw = _best_power(value, buy[0], storage, hours, wear_per_kwh)
    exporting_kw = _best_power(value, sell[0], storage, hours, wear_per_kwh)
    return clamp(importing_kw, -power_kw, power_kw), clamp(exporting_kw, -power_kw, power_kw)


@inner
def _value_after_first(
    knots: Floats,
    slopes: Floats,
    reserves_kwh: Floats,
    premiums: Floats,
    usable_kwh: float,
    final_value: float,
    shortage_value: float,
) -> Floats:
    """The value of each cell of charge at the end of the first interval.

    `knots` and `slopes` are cost curves, for one load after another. Charge below each row of
    `reserves_kwh` earns that row's premium in every interval.
    """
    count, cell_kwh = reserves_kwh.shape[1], usable_kwh / _CELLS
    # With a margin on either side, so that a shifted view needs no bounds.
    padded, merged = np.empty(3 * _CELLS + 1), np.empty(_CELLS)
    for cell in range(len(padded)):
        padded[cell] = shortage_value if cell < _CELLS else -shortage_value
    value = padded[_CELLS : 2 * _CELLS]
    for cell in range(_CELLS):
        value[cell] = final_value

    for t in range(count - 1, -1, -1):
        for row in range(len(premiums)):
            cells = reserves_kwh[row, t] / cell_kwh
            if cells > 0:
                for cell in range(_CELLS):
                    value[cell] += premiums[row] * clamp(cells - cell, 0.0, 1.0)
        if t == 0:
            break

        last = t + (_LOADS - 1) * count
        alike = knots[t, 1] == knots[last, 1] and knots[t, 2] == knots[last, 2]
        alike &= knots[t, 0] == knots[last, 0] and slopes[t, 1] == slopes[last, 1]
        cases, floors = 1 if alike else _LOADS, 0.0
        for cell in range(_CELLS):
            merged[cell] = 0.0
        for curve in range(t, t + cases * count, count):
            price = -shortage_value
            for k in range(3):
                if knots[curve, k + 1] > knots[curve, k]:
                    dearer = greater(price, slopes[curve, k])
                    _add_layer(merged, padded, knots[curve, k] / cell_kwh, price, dearer)
                    price = dearer
                    floors += price
            _add_layer(merged, padded, knots[curve, 3] / cell_kwh, price, shortage_value)
        for cell in range(_CELLS):
            value[cell] = (merged[cell] - floors) / cases
    return value


@inner
def _add_layer(merged: Floats, padded: Floats, step: float, low: float, high: float) -> None:
    """Where the value lies between two prices, the battery moves by `step` cells."""
    position = clamp(step, -_CELLS, _CELLS) + _CELLS
    whole = np.uint64(position)
    part = position - whole
    for cell in range(np.uint64(_CELLS)):  # Unsigned indices let the compiler vectorise this.
        lower = clamp(padded[whole + cell], low, high)
        upper = clamp(padded[whole + cell + np.uint64(1)], low, high)
        merged[cell] += lower + part * (upper - lower)


@inner
def _best_power(
    value: Floats, price: float, storage: Storage, hours: float, wear_per_kwh: float
) -> float:
    """The power, unbounded, at which trading one more kWh at `price` stops paying."""
    _, stock_kwh, usable_kwh, charge_gain, discharge_gain = storage
    cost, revenue = price * hours / charge_gain, (price - wear_per_kwh) * hours / discharge_gain
    tie, cell_kwh = _TIE * (abs(price) + abs(value[0])), usable_kwh / _CELLS
    bought = kept = 0
    for cell in range(_CELLS):
        bought += value[cell] > cost + tie
        kept += value[cell] >= revenue - tie
    if stock_kwh < bought * cell_kwh:
        return (bought * cell_kwh - stock_kwh) / charge_gain
    return -greater(stock_kwh - kept * cell_kwh, 0.0) / discharge_gain
