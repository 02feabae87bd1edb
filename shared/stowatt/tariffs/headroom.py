"""How high import may go without adding to a demand charge."""

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.tariffs.demand import DemandCharge, Windows
from stowatt.tariffs.usage import Tally, Usage


def free_import_kw(charge: DemandCharge, usage: Usage, grid_kw: Floats) -> Floats | float:
    """For each of the charge's intervals, given that `grid_kw` is to come anyway."""
    flow_kw, windows = grid_kw[charge.intervals], charge.windows
    if windows is None and not charge.averages:
        return max(charge.billed_kw(usage.peaks_kw), float(flow_kw.max()))

    tally = Tally.of(usage)
    charge.record(tally, grid_kw, hours=0.0)
    if charge.top_days > 1:
        top_kw = tally.top_days_kw.get(charge.key, {}).values()
        level_kw = min(top_kw) if len(top_kw) == charge.top_days else 0.0
    elif charge.averages:
        level_kw = max(tally.peaks_kw.get(charge.key, 0.0), charge.minimum_kw)
    else:
        level_kw = charge.billed_kw(tally.peaks_kw)
    if windows is None:
        return level_kw
    free_kw = np.full(len(flow_kw), np.inf)
    np.divide(level_kw, windows.factor, out=free_kw, where=windows.factor > 0)
    return np.asarray(np.maximum(free_kw, _cap_that_lets_through(flow_kw, windows)))


def _cap_that_lets_through(flow_kw: Floats, windows: Windows) -> Floats:
    """The control step holds a window's mean to the cap, as if the present flow went on."""
    imports_kw = np.fmax(flow_kw, 0)
    first = windows.firsts.repeat(windows.lengths)
    gone_kw = np.cumsum(imports_kw) - imports_kw
    intervals_left = windows.size - (np.arange(len(flow_kw)) - first)
    mean_kw = (gone_kw - gone_kw[first] + imports_kw * intervals_left) / windows.size
    return np.asarray(np.maximum(imports_kw, mean_kw))
