"""Meter readings in; settled load and telemetry out."""

import asyncio
from datetime import datetime
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field, SkipValidation, model_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Model, Name
from stowatt.base.timeline import DAY, HOUR, to_datetime, to_text
from stowatt.readers import parse_file
from stowatt_gateway.access import Caller
from stowatt_gateway.file_answers import FileRead
from stowatt_gateway.params import FILE_BODY, FileQuery, Span, file_body
from stowatt_runtime.answers import ReadingsAccepted
from stowatt_runtime.events import MeterReadings, Reading, Telemetry
from stowatt_runtime.events.base import to_values
from stowatt_runtime.events.meters import (
    HISTORY_DAYS,
    describe_rejections,
    readings_of,
    sift,
)

router = APIRouter(prefix="/sites/{site_id}", tags=["measurements"])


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
    """Intervals that were left out, being older than the history that is kept."""
    too_new: int
    """Intervals that were left out, since they start over an hour from now."""


class SettledInterval(BaseModel):
    start: datetime
    load_kw: float
    battery_kw: float | None
    grid_kw: float | None
    soc: float | None
    estimated: bool


class SettledLoad(BaseModel):
    minutes: int
    intervals: list[SettledInterval]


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
    recent = load.between(now - (HISTORY_DAYS - 1) * DAY, load.end)
    if not len(recent):
        raise InputError(f"the upload: all of it is over {HISTORY_DAYS - 1} days old")
    timely = recent.between(recent.start, now + HOUR + 1)
    if not len(timely):
        raise InputError(f"the upload: {to_text(recent.start)} is in the future")
    await caller.runtime.emit(MeterReadings.split(caller.name, site_id, readings_of(timely)))
    too_old, too_new = len(load) - len(recent), len(recent) - len(timely)
    return FileAccepted.of(reading, accepted=len(timely), too_old=too_old, too_new=too_new)


@router.get("/load")
async def read_load(caller: Caller, site_id: Name, span: Span) -> SettledLoad:
    """Settled intervals, by default of the last day. A missing one has no entry."""
    state = await caller.site(site_id)
    now, minutes = await caller.runtime.clock.now(), state.site.meter.interval_minutes
    start, end = span.seconds(now - DAY, now)
    settled = await caller.runtime.store.history.read(state.key, start, end, minutes)
    columns = {
        "start": map(to_datetime, settled.timeline.starts.tolist()),
        "load_kw": to_values(settled.load_kw, 4),
        "battery_kw": to_values(settled.battery_kw, 4),
        "grid_kw": to_values(settled.grid_kw, 4),
        "soc": to_values(settled.soc, 5),
        "estimated": settled.estimated.tolist(),
    }
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    intervals = [SettledInterval(**row) for row in rows if row["load_kw"] is not None]
    return SettledLoad(minutes=minutes, intervals=intervals)


@router.get("/telemetry")
async def read_telemetry(caller: Caller, site_id: Name) -> Telemetry:
    """The latest look at the device."""
    telemetry = (await caller.site(site_id, ["telemetry"])).telemetry
    if telemetry is None:
        raise HTTPException(404, f"site {site_id} has no telemetry yet")
    return telemetry
