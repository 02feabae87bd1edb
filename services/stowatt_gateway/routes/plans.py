"""A site's forecast and its schedule."""

from fastapi import APIRouter, HTTPException

from stowatt.base.booleans import RefusesBooleans
from stowatt.base.model import Name
from stowatt.base.timeline import HOUR, to_datetime
from stowatt_gateway.access import Caller
from stowatt_runtime.answers import Accepted, PlannedInterval, SiteSchedule
from stowatt_runtime.events import ForecastIssued, ScheduleIssued
from stowatt_runtime.events.plans import LoadForecast

router = APIRouter(prefix="/sites/{site_id}", tags=["plans"])


class PostedForecast(LoadForecast, RefusesBooleans):
    """The load without the battery. Where `load_kw` is null the battery rests."""


@router.get("/schedule")
async def read_schedule(caller: Caller, site_id: Name) -> SiteSchedule:
    """The schedule in force."""
    schedule = (await caller.site(site_id, ["schedule"])).schedule
    if schedule is None:
        needs = (
            "a battery, prices, and readings of an interval that has ended, or a posted forecast"
        )
        raise HTTPException(404, f"site {site_id} has no schedule yet; it needs {needs}")
    return SiteSchedule(**schedule.model_dump(), intervals=_intervals(schedule))


@router.get("/forecast")
async def read_forecast(caller: Caller, site_id: Name) -> ForecastIssued:
    """The load forecast that the planner uses now."""
    state = await caller.site(site_id, ["forecast-history", "forecast-posted"])
    forecast = state.forecast_at(await caller.runtime.clock.now())
    if forecast is None:
        raise HTTPException(404, f"site {site_id} has no forecast for now")
    return forecast


@router.put("/forecast", status_code=202)
async def post_forecast(caller: Caller, site_id: Name, forecast: PostedForecast) -> Accepted:
    """Plan on this forecast while it covers the present. It replaces the one posted before."""
    await _post(caller, site_id, forecast)
    return Accepted(accepted=len(forecast.load_kw))


@router.delete("/forecast", status_code=204)
async def withdraw_forecast(caller: Caller, site_id: Name) -> None:
    """Go back to the forecast from the site's own history."""
    start = to_datetime(await caller.runtime.clock.now() // HOUR * HOUR - HOUR)
    await _post(caller, site_id, LoadForecast(start=start, minutes=5, load_kw=[None]))


async def _post(caller: Caller, site_id: str, forecast: LoadForecast) -> None:
    revision = (await caller.site(site_id, ["forecast-posted"])).revision("forecast-posted") + 1
    posted = ForecastIssued(
        **dict(forecast), tenant=caller.name, site=site_id, revision=revision, source="posted"
    )
    await caller.runtime.emit([posted])


def _intervals(schedule: ScheduleIssued) -> list[PlannedInterval]:
    estimated = set(schedule.estimated_prices)
    return [
        PlannedInterval(
            start=to_datetime(schedule.timeline.time_at(index)),
            battery_kw=battery_kw,
            load_kw=load_kw,
            grid_kw=None if load_kw is None else round(load_kw + battery_kw, 4),
            soc=schedule.soc[index],
            import_per_kwh=schedule.import_per_kwh[index],
            price_estimated=index in estimated,
        )
        for index, (battery_kw, load_kw) in enumerate(
            zip(schedule.battery_kw, schedule.load_kw, strict=True)
        )
    ]
