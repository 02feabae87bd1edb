"""The compiled loops that correct the usual load by how today has gone so far.

Surprises are measured in each time's own spread. The one at a later time is regressed on three
running means of those so far, over the site's own past. The quickest is just the latest surprise.
"""

import math

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, lesser
from stowatt.base.timeline import Floats, Ints
from stowatt.forecast.model import LoadModel

BAND_SPREADS = 2.0
"""How many spreads lie between the forecast and each edge of its band."""

_LEADS = 9
"""The regression is done 1, 2, 4, ... intervals ahead, and its last lead forgets all."""

_MEANS = 3
_RIDGE = 1.1
"""Spreads the weight over the means: a jumpy forecast raises peaks, which never come down."""


@compiled
def running_means(
    surprises: Floats, spreads: Floats, day: Ints, slot: Ints, kinds: Ints, paces: Floats
) -> tuple[Floats, Floats]:
    """The unit of a surprise at each time of the week, and a row for each running mean.

    A pace is the weight of each new surprise in its mean. The site's mean variance is added to each
    time's own, because a flicker at a calm hour says little about a busy one.
    """
    _, week, slots = spreads.shape
    units, mean_variance = np.empty((week, slots)), 1e-18
    for kind in range(week):
        for column in range(slots):
            down, up = spreads[0, kind, column], spreads[1, kind, column]
            units[kind, column] = (down * down + up * up) / 2
            mean_variance += units[kind, column] / (week * slots)
    for kind in range(week):
        for column in range(slots):
            units[kind, column] = math.sqrt(units[kind, column] + mean_variance)

    means = np.empty((_MEANS, len(day)))
    recent = lasting = 0.0
    for t in range(len(day)):
        latest = surprises[day[t], slot[t]] / units[kinds[day[t]], slot[t]]
        latest = 0.0 if math.isnan(latest) else latest
        recent += paces[0] * (latest - recent)
        lasting += paces[1] * (latest - lasting)
        means[0, t], means[1, t], means[2, t] = latest, recent, lasting
    return units, means


def learn_memory(means: Floats) -> Floats:
    """A row for each lead: the weights of the means, and the share of the spread left over."""
    alike = np.array([means @ one for one in means])
    alike.flat[:: _MEANS + 1] = _RIDGE * alike.diagonal() + 1e-9
    foretold = np.zeros((_LEADS, _MEANS))
    for row in range(_LEADS - 1):
        foretold[row] = means[:, : -(1 << row)] @ means[0, 1 << row :]
    carried = np.empty((_LEADS, _MEANS + 1))
    carried[:, :-1] = weights = foretold @ np.linalg.inv(alike)
    carried[:, -1] = np.sqrt(np.maximum(1 - (weights * foretold).sum(axis=1) / alike[0, 0], 0))
    return carried


@compiled
def look_ahead(today_kw: Floats, day: Ints, slot: Ints, kinds: Ints, model: LoadModel) -> Floats:
    """Three rows for the intervals after `today_kw`: the load, and its band's low and high edges.

    `day` and `slot` run from today's first interval to the last one wanted.
    """
    usual, spreads, highest_kw, lowest_kw, paces, units, carried, means = model
    latest, recent, lasting = means[0], means[1], means[2]
    gone, beyond_kw = len(today_kw), 0.0
    for t in range(gone):
        kind, column = kinds[day[t]], slot[t]
        if math.isnan(today_kw[t]):
            latest = carried[0, 0] * latest + carried[0, 1] * recent + carried[0, 2] * lasting
        else:
            latest = (today_kw[t] - usual[kind, column]) / units[kind, column]
            lowest_kw = lesser(lowest_kw, today_kw[t])
            beyond_kw = greater((1 - paces[0]) * beyond_kw, today_kw[t] - highest_kw[column])
        recent += paces[0] * (latest - recent)
        lasting += paces[1] * (latest - lasting)
    shifts = np.empty(_LEADS)
    for row in range(_LEADS):
        shifts[row] = carried[row, 0] * latest + carried[row, 1] * recent
        shifts[row] += carried[row, 2] * lasting

    count = len(day) - gone
    ahead, row, busiest, busiest_reach = np.empty((3, count)), 0, -np.inf, 0.0
    for t in range(count):
        kind, column = kinds[day[gone + t]], slot[gone + t]
        row += row < _LEADS - 2 and t + 1 >= 2 << row
        far = lesser((t + 1) / (1 << row) - 1, 1.0)
        shift = (1 - far) * shifts[row] + far * shifts[row + 1]
        reach = BAND_SPREADS * ((1 - far) * carried[row, -1] + far * carried[row + 1, -1])
        # A large surprise at a calm hour must not be scaled into a load that was never seen.
        load = usual[kind, column] + shift * units[kind, column]
        load = clamp(load, lowest_kw, highest_kw[column] + beyond_kw)
        ahead[0, t] = load
        ahead[1, t] = greater(load - reach * spreads[0, kind, column], lowest_kw)
        ahead[2, t] = load + reach * spreads[1, kind, column]
        if load > busiest:
            busiest, busiest_reach = load, ahead[2, t] - load

    # Around closing time the spread is wide because the site is open or shut, and never more.
    for t in range(count):
        record = greater(highest_kw[slot[gone + t]], ahead[0, t])
        ahead[2, t] = clamp(ahead[2, t], ahead[0, t], record + busiest_reach / 2)
    return ahead
