"""Cost curves for a site that curtails solar, or whose inverter loses power while it runs.

They have the form of those in `curves`, with more bends, so the same passes solve them.
"""

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.site.solar import Curtailment
from stowatt.solver.curves import TIE_BREAK, CostTerms

_RAMP_SHARE = 1e-5
"""A running loss is a jump at zero power. A ramp over this share of the range stands in for it."""


def site_curves(
    terms: CostTerms, curtailment: Curtailment | None, running_loss_kw: float
) -> tuple[Floats, Floats, bool]:
    """Knots, slopes, and whether every curve is convex."""
    load_kw, buy, sell, min_kw, max_kw, charge_gain, discharge_gain, hours, wear_per_kwh = terms
    zero, running_kw = np.zeros(len(load_kw)), load_kw + running_loss_kw
    ramp_kw = _RAMP_SHARE * float((max_kw - min_kw).max()) if running_loss_kw else 0.0

    def grid_kw(flow_kw: Floats) -> Floats:
        return flow_kw + curtailment.of_flow(flow_kw) if curtailment else flow_kw

    def cost_per_hour(flow_kw: Floats) -> Floats:
        metered_kw = grid_kw(flow_kw)
        return metered_kw * np.where(metered_kw > 0, buy, sell)

    # One row for each bend, and a column for each interval.
    bends = [min_kw, max_kw, zero, -running_kw]
    if curtailment:
        floor_kw, pv_kw = curtailment
        bends += [floor_kw - running_kw, floor_kw - pv_kw - running_kw, -pv_kw - running_kw]
    if ramp_kw:
        bends += [zero - ramp_kw, zero + ramp_kw]
    edges_kw = np.sort(np.minimum(np.maximum(bends, min_kw), max_kw), axis=0)
    middles_kw = (edges_kw[:-1] + edges_kw[1:]) / 2

    flows_kw = running_kw + middles_kw
    prices = np.where(grid_kw(flows_kw) > 0, buy, sell)
    if curtailment:  # Here the battery only changes how much solar is given up.
        prices[(floor_kw - pv_kw < flows_kw) & (flows_kw < floor_kw)] = 0.0
    if ramp_kw:
        jump = (cost_per_hour(running_kw) - cost_per_hour(load_kw)) / ramp_kw
        prices += np.where(np.abs(middles_kw) < ramp_kw, np.sign(middles_kw) * jump, 0.0)

    tie_break = TIE_BREAK * (float(np.abs(buy).mean()) or 1.0)
    slopes = np.where(
        middles_kw > 0,
        (prices + tie_break) * (hours / charge_gain),
        (prices - wear_per_kwh - tie_break) * (hours / discharge_gain),
    )
    knots = edges_kw * np.where(edges_kw > 0, charge_gain, discharge_gain)
    is_used = knots[1:] > knots[:-1]
    steepest = np.maximum.accumulate(np.where(is_used, slopes, -np.inf), axis=0)
    convex = not np.count_nonzero(is_used & (slopes < steepest))
    return np.ascontiguousarray(knots.T), np.ascontiguousarray(slopes.T), convex
