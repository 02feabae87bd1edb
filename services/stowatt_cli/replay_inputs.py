"""What a replay takes from the files beside the load: the solar plant, and the time before it."""

from datetime import timedelta
from math import inf

import numpy as np

from stowatt.base.series import pv_on
from stowatt.base.timeline import DAY, Floats, Timeline, local_date
from stowatt.costs import NO_CARRY
from stowatt.forecast.solar import SOLAR_DAYS
from stowatt.problem.span import carry_before
from stowatt.site.solar import output_kw
from stowatt_cli.inputs import Inputs
from stowatt_runtime.events import Ledger
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.solar import SolarCounts
from stowatt_simulator.plant import Solar


def solar_of(inputs: Inputs) -> Solar | None:
    """As in a backtest, the surplus stands in where the output is not given."""
    if (pv := inputs.site.pv) is None:
        return None

    def output(timeline: Timeline) -> Floats:
        return output_kw(inputs.load.on(timeline), pv_on(inputs.load, timeline))

    return Solar(
        output, max(float(output(inputs.timeline).max()), 1.0), pv.shared_inverter_kw or inf
    )


async def hand_over_past(runtime: Runtime, tenant: str, inputs: Inputs, timeline: Timeline) -> None:
    """Give a new site what it would have on record by the timeline's start."""
    site, load = inputs.site, inputs.load
    if (carry := carry_before(site, inputs.markets, load, inputs.timeline)) is not NO_CARRY:
        # A day that costs nothing, and hands on the peaks, tiers and credit.
        blanks: dict[object, float | None] = {int: 0, float: 0.0, float | None: None}
        zeros = {
            name: blanks[field.annotation]
            for name, field in Ledger.model_fields.items()
            if field.annotation in blanks
        }
        day = local_date(timeline.start, site.zone) - timedelta(days=1)
        fields = {"day": day, "revision": 1, "currency": site.tariff.currency, "carry": carry}
        fields |= dict.fromkeys(("intervals", "settled_intervals"), DAY // timeline.seconds)
        await runtime.emit([Ledger(tenant=tenant, site=site.id, **(zeros | fields))])

    week = Timeline.between(timeline.start - SOLAR_DAYS * DAY, timeline.start, timeline.minutes)
    if site.pv and (pv_kw := pv_on(load, week)) is not None:
        # The control loop counts on from zero, so these count up to it.
        later_kwh = np.nancumsum(pv_kw[::-1])[::-1] * week.hours
        known = ~np.isnan(pv_kw)
        times = week.starts[known].astype(np.float64)
        counts = SolarCounts(times, -later_kwh[known], np.zeros(len(times)))
        if known.any():
            await runtime.store.solar.record(f"{tenant}/{site.id}", counts, week.seconds)
