"""Read the latest documents of many sites at once."""

import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Literal

from stowatt.site import Site
from stowatt_runtime.events import ForecastIssued, Ledger, ScheduleIssued, SiteRecord, Telemetry
from stowatt_runtime.events.base import Intervals
from stowatt_runtime.events.plans import ScheduleOutline
from stowatt_runtime.store.codec import (
    REVISION_WIDTH,
    BytesRedis,
    ModelT,
    inflate,
    unpack_document,
    unpack_opening,
)

Part = Literal["forecast-history", "forecast-posted", "schedule", "telemetry", "ledger"]
EVERYTHING: tuple[Part, ...] = (
    "forecast-history",
    "forecast-posted",
    "schedule",
    "telemetry",
    "ledger",
)


class SiteState:
    """A site that exists, with the parts that were asked for. Each is parsed on first use."""

    def __init__(self, record: SiteRecord, site: Site, stored: dict[str, bytes | None]) -> None:
        self.record, self.site, self._stored = record, site, stored
        self.tenant, self.key = record.tenant, record.key

    @cached_property
    def schedule(self) -> ScheduleIssued | None:
        return self._parse(ScheduleIssued, "schedule")

    @cached_property
    def schedule_outline(self) -> ScheduleOutline | None:
        return _outline(self._stored["schedule"])

    @cached_property
    def telemetry(self) -> Telemetry | None:
        return self._parse(Telemetry, "telemetry")

    @cached_property
    def latest_ledger(self) -> Ledger | None:
        return self._parse(Ledger, "ledger")

    @cached_property
    def own_forecast(self) -> ForecastIssued | None:
        return self._parse(ForecastIssued, "forecast-history")

    @property
    def own_forecast_opening(self) -> Intervals | None:
        """Its start and step, without parsing its values."""
        stored = self._stored["forecast-history"]
        return unpack_opening(Intervals, stored, "load_kw") if stored else None

    def forecast_at(self, now: float) -> ForecastIssued | None:
        """The posted forecast while it covers `now`, and otherwise the platform's own."""

        def if_current(forecast: ForecastIssued | None) -> ForecastIssued | None:
            return forecast if forecast and forecast.timeline.index_at(now) is not None else None

        posted = if_current(self._parse(ForecastIssued, "forecast-posted"))
        return posted or if_current(self.own_forecast)

    def json_of(self, part: Part) -> bytes | None:
        stored = self._stored[part]
        return inflate(stored) if stored else None

    def revision(self, part: Part) -> int:
        """The part's revision, or 0 if there is none, without parsing it."""
        stored = self._stored[part]
        return int(stored[:REVISION_WIDTH]) if stored else 0

    @property
    def settings_fingerprint(self) -> int:
        return zlib.crc32(self._stored["record"] or b"")

    def _parse(self, kind: type[ModelT], part: str) -> ModelT | None:
        stored = self._stored[part]
        return unpack_document(kind, stored) if stored else None


def _outline(schedule: bytes | None) -> ScheduleOutline | None:
    return unpack_opening(ScheduleOutline, schedule, "revision") if schedule else None


class Sites:
    def __init__(self, redis: BytesRedis, prefix: str) -> None:
        self._redis, self._prefix = redis, prefix

    async def read(self, keys: Iterable[str], parts: Sequence[Part] = ()) -> dict[str, SiteState]:
        """The sites among `keys`, each `tenant/site`, that exist."""
        keys, fields = list(dict.fromkeys(keys)), ["record", *parts]
        pipe = self._redis.pipeline(transaction=False)
        for key in keys:
            pipe.hmget(f"{self._prefix}:site:{key}", fields)
        states = {}
        for key, stored in zip(keys, await pipe.execute(), strict=True):
            record = unpack_document(SiteRecord, stored[0]) if stored[0] else None
            if record and record.settings:
                documents = dict(zip(fields, stored, strict=True))
                states[key] = SiteState(record, record.settings, documents)
        return states

    async def opened_ms(self, keys: Iterable[str]) -> dict[str, int]:
        """Each site's `SiteRecord.opened_ms`, without the cost of parsing its settings."""
        return {key: int(ms or 0) for key, ms in await self._field_of(keys, "opened")}

    async def outlines(self, keys: Iterable[str]) -> dict[str, ScheduleOutline | None]:
        """Each site's `schedule_outline`, likewise."""
        return {key: _outline(stored) for key, stored in await self._field_of(keys, "schedule")}

    async def _field_of(self, keys: Iterable[str], field: str) -> Iterable[tuple[str, Any]]:
        keys, pipe = list(set(keys)), self._redis.pipeline(transaction=False)
        for key in keys:
            pipe.hget(f"{self._prefix}:site:{key}", field)
        return zip(keys, await pipe.execute(), strict=True)

    async def tenants(self) -> set[str]:
        """Those that have a site or an active alert."""
        return {
            key.decode().rpartition(":")[2]
            for index in ("sites", "active-alerts")
            async for key in self._redis.scan_iter(f"{self._prefix}:{index}:*", 5000)
        }

    async def record(self, key: str) -> SiteRecord | None:
        """The site's latest record, which may be that of its deletion."""
        stored = await self._redis.hget(f"{self._prefix}:site:{key}", "record")
        return unpack_document(SiteRecord, stored) if stored else None
