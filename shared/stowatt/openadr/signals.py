"""An event's payloads as prices per kWh and powers in kW, and which event wins where they clash."""

from collections.abc import Sequence
from itertools import groupby
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from stowatt.base.errors import InputError
from stowatt.openadr.event import Event, last_change
from stowatt.openadr.terms import Terms
from stowatt.openadr.wire import PayloadDescriptor

Signal = Literal["price", "export price", "import limit", "export limit", "setpoint", "reduction"]
"""Events clash only where they carry the same signal (7.1)."""

PRICES: tuple[Signal, ...] = ("price", "export price")
LIMITS: tuple[Signal, ...] = ("import limit", "export limit", "setpoint")

_SIGNALS: dict[str, Signal] = {
    "PRICE": "price",
    "EXPORT_PRICE": "export price",
    "IMPORT_CAPACITY_LIMIT": "import limit",
    "EXPORT_CAPACITY_LIMIT": "export limit",
    "DISPATCH_SETPOINT": "setpoint",
    "DISPATCH_SETPOINT_RELATIVE": "reduction",
    "SIMPLE": "reduction",
}
_KWH_IN: dict[str, float] = {"KWH": 1, "MWH": 1000}
_KW_IN = {"KW": 1, "MW": 1000, "W": 0.001}
_HIGHEST_PRICE, _LARGEST_NUMBER = 1e6, 1e9
"""What markets and groups can hold, in any of those units."""


class Step(NamedTuple):
    """A value that one event asks for in [start, end)."""

    start: int
    end: int
    value: float
    event: str


def destination(signal: Signal) -> str:
    """The field of `Terms` that says where it goes."""
    return {"price": "market", "export price": "export_market"}.get(signal, "group")


def read_signal(
    event: Event, descriptor: PayloadDescriptor, terms: Terms, start: int, end: int
) -> tuple[Signal, list[Step]]:
    """What the event's payloads of one type ask for in [start, end). All are used, or none."""
    name = descriptor.payload_type
    standard = terms.private_types.get(name, name)
    if not (signal := _SIGNALS.get(standard)):
        raise InputError("Stowatt does not act on this type")
    if not getattr(terms, destination(signal)):
        raise InputError(f"the program has no {destination(signal).replace('_', ' ')}")
    steps, end = [], min(end, event.end)
    for interval in map(event.interval, event.numbers(start, end)):
        for values in (payload.values for payload in interval.payloads if payload.type == name):
            if not values or (len(values) > 1 and terms.version == "3.0"):
                raise InputError(f"interval {interval.id} has {len(values)} values in place of one")
            length = interval.end - interval.start
            for index, value in enumerate(values):  # They divide the interval equally (7.3).
                first, last = (
                    interval.start + length * edge // len(values) for edge in (index, index + 1)
                )
                if signal in PRICES and (first % 60 or last % 60):
                    raise InputError("a market's prices must start and end on whole minutes")
                amount = _amount(standard, _number(value), descriptor, terms)
                steps.append(Step(max(first, start), min(last, end), amount, event.id))
    return signal, [step for step in steps if step.start < step.end]


def _number(value: object) -> float:
    try:
        number = float(str(value))
    except ValueError:
        raise InputError(f"{value!r:.40} is not a number") from None
    if not abs(number) <= _LARGEST_NUMBER:
        raise InputError(f"{number:g} is out of range")
    return number


def _amount(standard: str, number: float, descriptor: PayloadDescriptor, terms: Terms) -> float:
    if standard == "SIMPLE":
        if number not in (0, 1, 2, 3):
            raise InputError(f"{number:g} is not a level from 0 to 3")
        if number and not terms.simple_levels_kw:
            raise InputError("the program does not say how many kW each level means")
        return (0.0, *(terms.simple_levels_kw or ()))[int(number)]
    if _SIGNALS[standard] in PRICES:
        if (currency := (descriptor.currency or "").upper()) not in ("", terms.currency):
            raise InputError(f"it is in {currency:.20}, and the market in {terms.currency}")
        if abs(price := number / _scale(descriptor, _KWH_IN)) > _HIGHEST_PRICE:
            raise InputError(f"{number:g} is out of range")
        return price
    power_kw = number * _scale(descriptor, _KW_IN)
    if standard != "DISPATCH_SETPOINT_RELATIVE":
        if power_kw < 0:
            raise InputError(f"{number:g} is negative, which a group's limit cannot be")
        return power_kw
    reduction_kw = power_kw if terms.reduction_sign == "positive" else -power_kw
    if reduction_kw < 0:
        raise InputError(
            f"{number:g} asks for more load, since the program is set up with "
            f"{terms.reduction_sign} reductions, and a group can only be asked for less"
        )
    return reduction_kw


def _scale(descriptor: PayloadDescriptor, known: dict[str, float]) -> float:
    """Without units, it is the only one of these that the standard has."""
    units = (descriptor.units or next(iter(known))).upper()
    if units not in known:
        raise InputError(f"its unit is {units:.20}, and not {' or '.join(known)}")
    return known[units]


def prevailing(signal: Signal, steps: Sequence[Step], events: dict[str, Event]) -> list[Step]:
    """What holds at each time, in order.

    The lowest `priority` wins, and none is the weakest. The standard leaves ties open: of limits
    the tightest holds, and otherwise the event that was changed last.
    """
    changed = {name: last_change(event.sent) or 0 for name, event in events.items()}

    def strength(step: Step) -> tuple[float, float, int, str]:
        priority = events[step.event].sent.priority
        tightness = -step.value if signal in LIMITS else 0
        return -inf if priority is None else -priority, tightness, changed[step.event], step.event

    ranked = sorted(steps, key=strength)
    edges = sorted({time for step in steps for time in (step.start, step.end)})
    place = {time: index for index, time in enumerate(edges)}
    winners = np.full(len(edges), -1)
    for rank, step in enumerate(ranked):
        winners[place[step.start] : place[step.end]] = rank

    held: list[Step] = []
    for rank, run in groupby(range(len(edges)), winners.item):
        if rank < 0:
            continue
        places = list(run)
        step = ranked[rank]._replace(start=edges[places[0]], end=edges[places[-1] + 1])
        follows_on = held and (held[-1].end, *held[-1][2:]) == (step.start, *step[2:])
        if follows_on and signal not in PRICES:
            step = step._replace(start=held.pop().start)
        held.append(step)
    return held
