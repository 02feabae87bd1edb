"""Settle each site's new readings, publish what changed, and forecast from there."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from stowatt.errors import InputError
from stowatt.forecast.load import forecast_load
from stowatt.rolling import horizon
from stowatt.site import Site
from stowatt.timeline import DAY, HOUR, Timeline, to_datetime
from stowatt_metering.intake import Intake
from stowatt_metering.screening import no_such_site
from stowatt_metering.settle import mean_power
from stowatt_metering.shelf import Shelf, mark_unpublished, update_all
from stowatt_metering.trace import NOTHING, Trace
from stowatt_runtime.events import Alert, ForecastIssued, Load, Telemetry
from stowatt_runtime.events.base import to_values
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import SiteState

FORECAST_REFRESH_SECONDS = HOUR
"""While a meter is silent, telemetry renews the forecast this often, so it never runs out."""


async def warm_up() -> None:
    """Load the compiled loops, or compile them, while the worker is still joining its group."""
    trace = replace(NOTHING, samples=np.array([[0.0, 1, 0], [HOUR, 1, 0]]))
    mean_power(Trace.unpack([trace.pack_day(0)]), Timeline(0, 60, 1), HOUR)


async def take_measurements(runtime: Runtime, events: list[Intake | Telemetry]) -> None:
    now = await runtime.clock.now()
    states = await runtime.store.sites.read((event.key for event in events), ["forecast-history"])
    readings: dict[str, list[Trace]] = defaultdict(list)
    reports: dict[str, list[Telemetry]] = defaultdict(list)
    for event in events:
        if isinstance(event, Telemetry):
            reports[event.key].append(event)
        elif event.key in states:
            readings[event.key].append(event.trace)
        else:
            raise InputError(no_such_site(event))

    shelves = []
    for key, state in states.items():
        meter, battery = Trace.joined(readings[key]), Trace.of_telemetry(reports[key])
        if meter.span or battery.span:
            shelves.append(Shelf(runtime.store, state, meter, battery))
    await update_all(shelves, runtime.store, int(now // DAY))
    await runtime.report([_falling_alert(one, now) for one in shelves if one.has_fallen])

    changed = {shelf.state.key for shelf in shelves if shelf.unpublished}
    due = [state for key, state in states.items() if key in changed or _forecast_is_old(state, now)]
    loads = [
        await _load_event(runtime, shelf, *shelf.unpublished)
        for shelf in shelves
        if shelf.unpublished
    ]
    await runtime.emit([*loads, *await _forecast_events(runtime, due, now)])
    pipe = runtime.store.redis.pipeline(transaction=False)
    for key in changed:
        mark_unpublished(runtime.store, pipe, key, None)
    await pipe.execute()


def _falling_alert(shelf: Shelf, now: float) -> Alert:
    trouble = None
    if shelf.fell_on:
        trouble = (
            f"import_kwh or export_kwh kept falling on {to_datetime(shelf.fell_on * DAY).date()}, "
            "so that day's load is missing or estimated. They are registers, which only count up. "
            "Send the energy of each interval as energy_kwh, with minutes."
        )
    return Alert.about(shelf.state.record, "register-falling", trouble, to_datetime(now))


async def _load_event(runtime: Runtime, shelf: Shelf, start: int, end: int) -> Load:
    state = shelf.state
    settled = shelf.unpublished_intervals or await runtime.store.history.read(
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
    own = state.own_forecast
    return (
        own is not None and now - own.timeline.start > FORECAST_REFRESH_SECONDS + own.minutes * 60
    )


async def _forecast_events(
    runtime: Runtime, states: list[SiteState], now: float
) -> list[ForecastIssued]:
    states = [state for state in states if state.site.battery]
    pasts = await runtime.store.history.read_loads(state.key for state in states)
    return [
        ForecastIssued.of(
            forecast,
            tenant=state.tenant,
            site=state.site.id,
            revision=state.revision("forecast-history") + 1,
            source="history",
        )
        for state, past in zip(states, pasts, strict=True)
        if (forecast := forecast_load(state.site, past, _ahead(state.site, now)))
    ]


def _ahead(site: Site, now: float) -> Timeline:
    """The usual horizon. A charge target far ahead is planned for with a posted forecast."""
    ahead = horizon(site, now, site.meter.interval_minutes)
    return ahead.part(slice(site.planning.horizon_hours * HOUR // ahead.seconds))
