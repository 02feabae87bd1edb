"""Meter readings in; settled load and telemetry out."""

import asyncio
from datetime import datetime
from typing import Annotated, Any

import numpy as np
import polars as pl
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field, SkipValidation, model_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Model, Name
from stowatt.base.timeline import DAY, HOUR, Floats, Timeline, to_text
from stowatt.readers import parse_file
from stowatt_gateway.access import Caller
from stowatt_gateway.file_answers import FileRead
from stowatt_gateway.long_spans import by_step, finest_step, refuse_if_past, step_means, steps_over
from stowatt_gateway.params import (
    FILE_BODY,
    LONGEST_HISTORY_DAYS,
    LONGEST_SPAN_DAYS,
    FileQuery,
    Span,
    file_body,
)
from stowatt_runtime.answers import ReadingsAccepted
from stowatt_runtime.events import MeterReadings, Reading, Telemetry
from stowatt_runtime.events.meters import (
    BACKFILL_YEARS,
    backfill_from,
    describe_rejections,
    readings_of,
    sift,
)
from stowatt_runtime.history.intervals import read_past
from stowatt_runtime.store.history import Settled

router = APIRouter(prefix="/sites/{site_id}", tags=["measurements"])

Step = Annotated[
    int | None,
    Query(ge=1, le=7 * 1440, description="Left out, it is the site's own for up to 400 days."),
]


class ReadingBatch(Model):
    """A lone reading, or a bare list, may stand in place of this."""

    readings: list[SkipValidation[Reading]] = Field(min_length=1)  # `sift` judges each.

    @model_validator(mode="before")
    @classmethod
    def _from_other_shapes(cls, body: Any) -> Any:
        if isinstance(body, dict) and "readings" in body:
            return body
        return {"readings": body if isinstance(body, list) else [body]}


class _SoundBatch(Model):
    readings: list[Reading]


class FileAccepted(FileRead):
    too_old: int
    """Intervals that were left out, being over ten years old."""
    too_new: int
    """Intervals that were left out, since they start over an hour from now."""


class SettledInterval(BaseModel):
    start: datetime
    load_kw: float
    battery_kw: float | None
    grid_kw: float | None
    soc: float | None
    estimated: bool
    settled_share: float
    """Of a coarser step, the part that is settled. The powers are means over that part."""


class SettledLoad(BaseModel):
    minutes: int
    intervals: list[SettledInterval]
    missing: int
    """How many steps of the span have no entry."""


@router.post("/readings", status_code=202, response_model_exclude_defaults=True)
async def post_readings(caller: Caller, site_id: Name, batch: ReadingBatch) -> ReadingsAccepted:
    """One reading or many, in any order. Sending one again is harmless.

    The sound readings are taken, and `rejected` lists the others. If none is sound, it is a 422.
    """
    await caller.site(site_id)
    readings, rejections = sift(batch.readings, await caller.runtime.clock.now())
    if not readings:
        _SoundBatch(readings=batch.readings)  # Its error lists the faulty fields one by one.
        raise InputError(describe_rejections(rejections))
    await caller.runtime.emit(MeterReadings.split(caller.name, site_id, readings))
    return ReadingsAccepted(accepted=len(readings), rejected=rejections)


@router.post("/readings/file", status_code=202, openapi_extra=FILE_BODY)
async def post_meter_file(
    caller: Caller, site_id: Name, request: Request, query: FileQuery
) -> FileAccepted:
    """A meter file of any kind that `stowatt read` knows, as the request's body."""
    site = (await caller.site(site_id)).site
    options = query.over(timezone=site.timezone)
    body = await file_body(request)
    reading = await asyncio.to_thread(parse_file, body, "the upload", options, kind="load")
    load, now = reading.series, int(await caller.runtime.clock.now())
    recent = load.between(backfill_from(now) + DAY, load.end)
    if not len(recent):
        raise InputError(f"the upload: all of it is over {BACKFILL_YEARS} years old")
    timely = recent.between(recent.start, now + HOUR + 1)
    if not len(timely):
        raise InputError(f"the upload: {to_text(recent.start)} is in the future")
    readings = await asyncio.to_thread(readings_of, timely)
    for record in MeterReadings.split(caller.name, site_id, readings):
        await caller.runtime.emit([record])  # One at a time, since years take a while.
    too_old, too_new = len(load) - len(recent), len(recent) - len(timely)
    return FileAccepted.of(reading, accepted=len(timely), too_old=too_old, too_new=too_new)


@router.get("/load", response_model=SettledLoad)
async def read_load(caller: Caller, site_id: Name, span: Span, minutes: Step = None) -> Response:
    """Settled intervals of any date, by default of the last day. A missing one has no entry."""
    state, now = await caller.site(site_id), await caller.runtime.clock.now()
    start, end = span.seconds(now - DAY, now, LONGEST_HISTORY_DAYS)
    own = state.site.meter.interval_minutes
    usual = finest_step(end - start, own, LONGEST_SPAN_DAYS * 1440 // own)
    steps = steps_over(start, end, own, minutes or usual)
    settled, _ = await read_past(caller.runtime, state, steps.start, steps.end)
    if np.isnan(settled.load_kw).all():
        await refuse_if_past(caller, state, "load", end)

    answer = await asyncio.to_thread(_as_json, settled, steps)
    return Response(answer, media_type="application/json")


def _as_json(settled: Settled, steps: Timeline) -> str:
    """A `SettledLoad`, written by polars: a model for each of a year's intervals is slow."""
    known = ~np.isnan(settled.load_kw)

    def means(power_kw: Floats) -> Floats:
        return step_means(np.where(known, power_kw, np.nan), steps).round(4) + 0.0

    columns = {
        "start": np.datetime_as_string(steps.starts.astype("datetime64[s]"), timezone="UTC"),
        "load_kw": means(settled.load_kw),
        "battery_kw": means(settled.battery_kw),
        "grid_kw": means(settled.grid_kw),
        "soc": by_step(settled.soc, steps)[:, -1].round(5),
        "estimated": by_step(settled.estimated & known, steps).any(axis=1),
        "settled_share": step_means(known, steps).round(4),
    }
    rows = pl.DataFrame(columns, nan_to_null=True).drop_nulls("load_kw")
    missing = steps.count - len(rows)
    return f'{{"minutes":{steps.minutes},"intervals":{rows.write_json()},"missing":{missing}}}'


@router.get("/telemetry")
async def read_telemetry(caller: Caller, site_id: Name) -> Telemetry:
    """The latest look at the device."""
    telemetry = (await caller.site(site_id, ["telemetry"])).telemetry
    if telemetry is None:
        raise HTTPException(404, f"site {site_id} has no telemetry yet")
    return telemetry
