"""The set of schedules that a battery may follow, as boxes on power and stored energy.

Besides keeping to its limits, every schedule has three duties. In order of priority:

1. If the charge starts outside its range, bring it back.
2. Where the load alone exceeds the import limit, make the breach as small as it can be.
3. Meet a charge target on the way, and end at the wanted charge, as nearly as it can.

They are settled here, once, so no strategy or solver ever meets an infeasible problem.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.problem.coupled import Coupled
from stowatt.problem.storage import SLACK_KWH, PlainBounds, StorageBounds

RECOVERY_HOURS = 1.0
"""A charge outside its range returns over this long, since full power could set a new peak."""


@dataclass(frozen=True, eq=False)
class Limits:
    """The battery power that causes no breach and deepens none."""

    min_kw: Floats
    max_kw: Floats
    excess_kw: Floats
    """How far the load alone exceeds the import limit."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """Bounds on each interval's power, and on the stored energy at each interval's end."""

    battery: Battery
    hours: float
    min_kw: Floats
    max_kw: Floats
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: float
    final_kwh: float
    coupled: Coupled | None = field(default=None, kw_only=True)
    """The limits that are no boxes, if the battery has any."""

    def bounds(self) -> StorageBounds:
        energy = self.min_kwh, self.max_kwh, self.initial_kwh
        return StorageBounds(self.min_kw, self.max_kw, *energy, *gains(self.battery, self.hours))


def gains(battery: Battery, hours: float) -> tuple[float, float]:
    """The kWh stored per kW over one interval, when charging and when discharging."""
    return hours * battery.charge_efficiency, hours / battery.discharge_efficiency


def find_envelope(
    battery: Battery,
    hours: float,
    limits: Limits,
    initial_soc: float,
    final_soc: float,
    waypoint: tuple[int, float] | None = None,
) -> Envelope:
    """`waypoint` is an interval, and the charge that is wanted at its end."""
    import stowatt.problem.reach as reach  # Here, because numba is slow to import.

    capacity = battery.capacity_kwh
    initial_kwh = float(initial_soc * capacity)
    floor_kwh, ceiling_kwh = battery.floor_soc * capacity, battery.max_soc * capacity
    min_kwh, max_kwh = np.empty(len(limits.max_kw)), np.empty(len(limits.max_kw))
    min_kwh.fill(floor_kwh)
    max_kwh.fill(ceiling_kwh)
    # While a charge recovers it may not turn back, which `check_schedule` would refuse.
    min_kw, max_kw = limits.min_kw, limits.max_kw
    pace = min(hours / RECOVERY_HOURS, 1)
    if initial_kwh < floor_kwh:
        most_kwh = battery.stored_kwh(limits.max_kw, hours)
        steps = np.minimum(most_kwh, (floor_kwh - initial_kwh) * pace)
        min_kwh = np.minimum(min_kwh, initial_kwh + np.cumsum(steps))
        min_kw = np.where(min_kwh < floor_kwh - 1e-9 * capacity, 0.0, min_kw)
    elif initial_kwh > ceiling_kwh:
        least_kwh = battery.stored_kwh(limits.min_kw, hours)
        steps = np.maximum(least_kwh, (ceiling_kwh - initial_kwh) * pace)
        max_kwh = np.maximum(max_kwh, initial_kwh + np.cumsum(steps))
        max_kw = np.where(max_kwh > ceiling_kwh + 1e-9 * capacity, 0.0, max_kw)

    storage = (min_kwh, max_kwh, initial_kwh, *gains(battery, hours))
    if np.count_nonzero(limits.excess_kw):
        max_kw = reach.least_breach_bounds(limits.excess_kw, (min_kw, max_kw, *storage))
    if waypoint:
        index, soc = waypoint
        lowest, highest = _range_at(index, (min_kw, max_kw, *storage))
        min_kwh[index] = max_kwh[index] = min(max(soc * capacity, lowest), highest)
    lowest, highest, _ = reach.reachable((min_kw, max_kw, *storage))
    final_kwh = float(min(max(final_soc * capacity, lowest), highest))
    return Envelope(battery, hours, min_kw, max_kw, min_kwh, max_kwh, initial_kwh, final_kwh)


def _range_at(index: int, bounds: PlainBounds) -> tuple[float, float]:
    """The least and the most that can be stored after an interval, with all later bounds met."""
    import stowatt.problem.reach as reach

    min_kw, max_kw, _, _, initial_kwh, charge_gain, discharge_gain = bounds
    lowest, highest = (
        initial_kwh + float(kw @ np.where(kw > 0, charge_gain, discharge_gain))
        for kw in (reach.follow(edge_kw, bounds)[: index + 1] for edge_kw in (min_kw, max_kw))
    )
    return lowest, highest


def under_coupled(envelope: Envelope, coupled: Coupled | None) -> Envelope:
    """With these limits too. Its duties give way as far as they must to leave a schedule open."""
    if coupled is None:
        return envelope
    envelope, battery = replace(envelope, coupled=coupled), envelope.battery
    least_kw = fit(envelope, np.zeros(len(envelope.min_kw)))
    initial_soc = envelope.initial_kwh / battery.capacity_kwh
    path_kwh = battery.soc_path(initial_soc, least_kw, envelope.hours) * battery.capacity_kwh
    return replace(
        envelope,
        max_kw=np.maximum(envelope.max_kw, least_kw),
        min_kwh=np.minimum(envelope.min_kwh, path_kwh),
        max_kwh=np.maximum(envelope.max_kwh, path_kwh),
        final_kwh=float(path_kwh[-1]),
    )


def fit(
    envelope: Envelope,
    wanted_kw: Floats,
    *,
    reach_final: bool = True,
    gentle_kw: Floats | None = None,
) -> Floats:
    """Follow `wanted_kw`, leaving it as late and as little as the envelope permits.

    Charging stays under `gentle_kw` as well, if the envelope's duties can be met that way.
    """
    import stowatt.problem.reach as reach

    min_kw, max_kw = envelope.min_kw, envelope.max_kw
    wanted_kw = np.array(wanted_kw, np.float64)
    if wanted_kw.shape != min_kw.shape:  # Compiled code would read past its end.
        wanted_kw = np.broadcast_to(wanted_kw, min_kw.shape).copy()
    min_kwh, max_kwh = envelope.min_kwh, envelope.max_kwh
    if reach_final:
        min_kwh, max_kwh = min_kwh.copy(), max_kwh.copy()
        min_kwh[-1] = max_kwh[-1] = envelope.final_kwh
    storage = (min_kwh, max_kwh, envelope.initial_kwh, *gains(envelope.battery, envelope.hours))
    if gentle_kw is not None:
        gentle_kw = np.minimum(np.maximum(gentle_kw, min_kw), max_kw)
        if _can_be_met(envelope, (min_kw, gentle_kw, *storage)):
            max_kw = gentle_kw
    if envelope.coupled:
        return envelope.coupled.follow(wanted_kw, StorageBounds(min_kw, max_kw, *storage))
    return reach.follow(wanted_kw, (min_kw, max_kw, *storage))


def _can_be_met(envelope: Envelope, bounds: PlainBounds) -> bool:
    import stowatt.problem.reach as reach

    if envelope.coupled is None:
        return reach.reachable(bounds)[2]
    battery, named = envelope.battery, StorageBounds(*bounds)
    most_kw = envelope.coupled.follow(named.max_kw, named)
    soc = battery.soc_path(envelope.initial_kwh / battery.capacity_kwh, most_kw, envelope.hours)
    return bool((soc * battery.capacity_kwh >= named.min_kwh - 100 * SLACK_KWH).all())
