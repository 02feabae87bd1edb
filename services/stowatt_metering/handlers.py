"""Settle each site's new readings, publish what changed, and forecast from there."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, HOUR, Timeline, to_datetime
from stowatt_metering.backfill import backfill
from stowatt_metering.forecasting import own_forecast
from stowatt_metering.intake import Intake
from stowatt_metering.raw_readings import NO_READINGS, TIME, RawReadings
from stowatt_metering.reading_store import SiteUpdate, mark_unpublished, update_all
from stowatt_metering.screening import no_such_site
from stowatt_metering.settle import mean_power
from stowatt_runtime.events import Alert, ForecastIssued, Load, Telemetry
from stowatt_runtime.events.base import to_values
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import SiteState

FORECAST_REFRESH_SECONDS = HOUR
"""While a meter is silent, telemetry renews the forecast this often, so it never runs out."""


async def warm_up() -> None:
    """Load the compiled loops, or compile them, while the worker is still joining its group."""
    raw = replace(NO_READINGS, samples=np.array([[0.0, 1, 0], [HOUR, 1, 0]]))
    mean_power(RawReadings.unpack([raw.pack_day(0)]), Timeline(0, 60, 1), HOUR)


async def take_measurements(runtime: Runtime, events: list[Intake | Telemetry]) -> None:
    now = await runtime.clock.now()
    states = await runtime.store.sites.read((event.key for event in events), ["forecast-history"])
    readings: dict[str, list[RawReadings]] = defaultdict(list)
    reports: dict[str, list[Telemetry]] = defaultdict(list)
    for event in events:
        if isinstance(event, Telemetry):
            reports[event.key].append(event)
        elif event.key in states:
            readings[event.key].append(event.raw)
        else:
            raise InputError(no_such_site(event))

    await runtime.store.solar.record_reports(states, reports)
    updates = []
    for key, state in states.items():
        meter, battery = RawReadings.joined(readings[key]), RawReadings.of_telemetry(reports[key])
        if len(meter.means) and meter.means[0, TIME] < recent_from(now):
            meter = await backfill(runtime, state, meter, recent_from(now))
        if meter.span or battery.span:
            updates.append(SiteUpdate(runtime.store, state, meter, battery))
    await update_all(
        updates, runtime.store, int(now // DAY), unwritten=Backlog(runtime, "intervals")
    )
    await runtime.report([_falling_alert(one, now) for one in updates if one.has_fallen])

    changed = {update.state.key for update in updates if update.unpublished}
    due = [state for key, state in states.items() if key in changed or _forecast_is_old(state, now)]
    loads = [
        await _load_event(runtime, update, *update.unpublished)
        for update in updates
        if update.unpublished
    ]
    await runtime.emit([*loads, *await _forecast_events(runtime, due, now)])
    pipe = runtime.store.redis.pipeline(transaction=False)
    for key in changed:
        mark_unpublished(runtime.store, pipe, key, None)
    await pipe.execute()


def _falling_alert(update: SiteUpdate, now: float) -> Alert:
    trouble = None
    if update.fell_on:
        trouble = (
            f"import_kwh or export_kwh kept falling on {to_datetime(update.fell_on * DAY).date()}, "
            "so that day's load is missing or estimated. They are registers, which only count up. "
            "Send the energy of each interval as energy_kwh, with minutes."
        )
    return Alert.about(update.state.record, "register-falling", trouble, to_datetime(now))


async def _load_event(runtime: Runtime, update: SiteUpdate, start: int, end: int) -> Load:
    state = update.state
    settled = update.unpublished_intervals or await runtime.store.history.read(
        state.key, start, end, state.site.meter.interval_minutes
    )
    return Load(
        tenant=state.tenant,
        site=state.site.id,
        start=to_datetime(settled.timeline.start),
        minutes=settled.timeline.minutes,
        load_kw=to_values(settled.load_kw, 4),
        battery_kw=to_values(settled.battery_kw, 4),
        soc=to_values(settled.soc, 4),
        estimated=settled.estimated.tolist(),
    )


def _forecast_is_old(state: SiteState, now: float) -> bool:
    if (own := state.own_forecast_opening) is None:
        return False
    return now - own.start.timestamp() > FORECAST_REFRESH_SECONDS + own.minutes * 60


async def _forecast_events(
    runtime: Runtime, states: list[SiteState], now: float
) -> list[ForecastIssued]:
    states = [state for state in states if state.site.battery]
    pasts = await runtime.store.history.read_loads(state.key for state in states)
    solar = {one.key: await runtime.store.solar.read(one) for one in states if one.site.pv}
    return [
        ForecastIssued.of(
            forecast,
            tenant=state.tenant,
            site=state.site.id,
            revision=state.revision("forecast-history") + 1,
            source="history",
        )
        for state, past in zip(states, pasts, strict=True)
        if (forecast := own_forecast(state.site, past, solar.get(state.key), now))
    ]
