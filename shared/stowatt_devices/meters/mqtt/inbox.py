"""The latest values from a meter's messages, and how old they are."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stowatt.drivers import MeterState
from stowatt_devices.meters.mqtt import payloads
from stowatt_devices.meters.mqtt.mapping import Mapping, Place, Term

_MOST_KW = 1e6
"""More is a device's mark for "no value"."""
_ALONE = "is the first with a counter again"


class _Sample(NamedTuple):
    value: Any
    fault: str | None
    arrived: float
    """By the steady clock."""
    is_retained: bool
    measured: float | None
    """By the meter's clock, if the same message tells."""


class Inbox:
    def __init__(
        self,
        mapping: Mapping,
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        self._mapping, self._wall, self._steady = mapping, wall, steady
        self._power = mapping.filled(*mapping.power_kw)
        self._counters = (
            mapping.filled(*mapping.imported_kwh),
            mapping.filled(*mapping.exported_kwh),
        )
        self._time = (
            mapping.filled(mapping.time)[0] if mapping.time and mapping.trust_time else None
        )
        self._unit = mapping.filled(mapping.unit)[0] if mapping.unit else None
        places = (*self._power, *self._counters[0], *self._counters[1], self._time, self._unit)
        self._places: list[Place] = [place for place in places if place]
        self._samples: dict[Place, _Sample] = {}

    def receive(self, topic: str, payload: bytes, is_retained: bool) -> None:
        found: dict[Place, tuple[Any, str | None]] = {}
        places = [place for place in self._places if place.topic == topic]
        try:
            document = payloads.parse(payload, self._mapping.format)
        except ValueError as error:
            found, places = dict.fromkeys(places, (None, str(error))), []
        for place in places:
            try:
                found[place] = payloads.value_at(document, place.path), None
            except ValueError as error:
                if not (self._mapping.partial and isinstance(error, payloads.AbsentError)):
                    found[place] = None, str(error)
        measured = payloads.instant(found[self._time][0]) if self._time in found else None
        for place, (value, fault) in found.items():
            if fault is None and self._has_just_returned(place):
                fault = _ALONE
            self._samples[place] = _Sample(value, fault, self._steady(), is_retained, measured)

    def state(self) -> MeterState:
        mapping = self._mapping
        try:
            stale_seconds = mapping.counter_stale_seconds or mapping.stale_seconds
            imported, exported = (self._sum(terms, stale_seconds) for terms in self._counters)
            counters = (imported, exported) if min(imported, exported) >= 0 else (None, None)
        except ValueError:
            counters = None, None  # One alone would be billed as if the other stood still.
        try:
            self._check_unit()
            grid_kw = self._sum(self._power, mapping.stale_seconds)
            if abs(grid_kw) > _MOST_KW:
                raise ValueError(f"the meter reports {grid_kw:g} kW, which cannot be")
        except ValueError as error:
            return MeterState(None, counters[0], counters[1], fault=str(error))
        return MeterState(grid_kw, counters[0], counters[1], max(map(self._age, self._power)))

    def _has_just_returned(self, place: Place) -> bool:
        """A counter that comes only hourly would outrank the power, and flatten the hour's load."""
        last = self._samples.get(place)
        is_counter = any(place in terms for terms in self._counters)
        return is_counter and last is not None and last.fault not in (None, _ALONE)

    def _sum(self, terms: Sequence[Term], stale_seconds: float) -> float:
        if not terms:
            raise ValueError("it is not mapped")
        total = 0.0
        for term in terms:
            if (sample := self._samples.get(term)) is None:
                raise ValueError(f"no {term.path or 'message'} has come on {term.topic}")
            try:
                if sample.fault:
                    raise ValueError(sample.fault)
                total += payloads.number(sample.value) * term.scale * term.sign
                if self._age(term) > stale_seconds:
                    is_clock = self._steady() - sample.arrived <= stale_seconds
                    advice = " by its own time; if a clock is wrong, set trust_time to false"
                    raise ValueError(f"is over {stale_seconds:g} s old{advice * is_clock}")
            except ValueError as error:
                raise ValueError(f"the last message on {term.topic} {error}") from None
        return round(total, 9) + 0.0

    def _age(self, term: Term) -> float:
        sample = self._samples[term]
        measured, waited = sample.measured, self._steady() - sample.arrived
        if not sample.is_retained:
            return waited if measured is None else max(waited, self._wall() - measured)
        # The broker kept it for who knows how long, so its arrival says nothing.
        if self._time and self._time.topic != term.topic:
            stamp = self._samples.get(self._time)
            measured = payloads.instant(stamp.value) if stamp and stamp.is_retained else None
        if measured is None or measured > self._wall() + self._mapping.stale_seconds:
            raise ValueError("was retained by the broker, and its age is unknown")
        return max(waited, self._wall() - measured)

    def _check_unit(self) -> None:
        sample = self._unit and self._samples.get(self._unit)
        if self._unit and sample and sample.value != self._unit.expect:
            raise ValueError(
                f"the unit on {self._unit.topic} is not {self._unit.expect}; "
                "give power_kw with the right scale, and that unit"
            )
