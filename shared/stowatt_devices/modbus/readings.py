"""How a family's registers combine into a reading, such as the battery's power."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from stowatt.base.model import Model
from stowatt_devices.modbus.registers import Integer, Register, RegisterName

_MOST_TERMS = 50


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Names = Annotated[tuple[RegisterName, ...], BeforeValidator(listed), Field(max_length=_MOST_TERMS)]
Pattern = Annotated[str, StringConstraints(max_length=100)]


class Condition(Model):
    """On a register's raw value. A bare number or a list of them stands for `one_of`."""

    one_of: tuple[Integer, ...] | None = Field(default=None, max_length=_MOST_TERMS)
    at_least: Integer | None = None
    at_most: Integer | None = None
    bits: Integer | None = None
    """All of these are set."""
    like: Annotated[tuple[Pattern, ...], BeforeValidator(listed)] = ()
    """A text fits one of these, in which `*` and `?` are wildcards."""

    @model_validator(mode="before")
    @classmethod
    def _from_numbers(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"one_of": listed(value)}

    def holds(self, raw: float | str | None) -> bool:
        if raw is None:
            return False
        if isinstance(raw, str):
            return any(fnmatchcase(raw.lower(), pattern.lower()) for pattern in self.like)
        return (
            (self.one_of is None or raw in self.one_of)
            and (self.at_least is None or raw >= self.at_least)
            and (self.at_most is None or raw <= self.at_most)
            and (self.bits is None or int(raw) & self.bits == self.bits)
        )


Conditions = dict[RegisterName, Condition]


class Sum(Model):
    """Registers added and subtracted. A bare name stands for that register alone."""

    add: Names = ()
    subtract: Names = ()
    when: Conditions = {}
    between: tuple[RegisterName, RegisterName] | None = None
    """The sum is a share of the way from the first of these to the second."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"add": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.add or self.subtract):
            raise ValueError("give a register to `add` or to `subtract`")
        return self

    @property
    def terms(self) -> tuple[str, ...]:
        return (*self.add, *self.subtract, *(self.between or ()))


Reading = Annotated[tuple[Sum, ...], BeforeValidator(listed), Field(max_length=10)]
"""The first of these that has a value counts."""


def names_in(*readings: Reading) -> list[str]:
    return [name for reading in readings for one in reading for name in (*one.terms, *one.when)]


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What some registers held. One that the device lacks, or marks as missing, is None."""

    registers: Mapping[str, Register]
    raw: Mapping[str, float | str | None]

    def value(self, name: str) -> float | None:
        register, raw = self.registers[name], self.raw[name]
        exponent = self.raw[register.exponent] if register.exponent else 0
        if not isinstance(raw, int | float) or not isinstance(exponent, int) or abs(exponent) > 10:
            return None
        return raw * register.scale * register.sign * 10.0**exponent

    def meets(self, conditions: Conditions) -> bool:
        return all(condition.holds(self.raw[name]) for name, condition in conditions.items())

    def reading(self, reading: Reading) -> float | None:
        return next((total for one in reading if (total := self._total(one)) is not None), None)

    def why_missing(self, reading: Reading) -> str:
        absent = {
            name: self.registers[name] for name in names_in(reading) if self.raw[name] is None
        }
        places = (f"{name} ({one.table} register {one.address})" for name, one in absent.items())
        if absent:
            return f"the device has no value at {', '.join(places)}"
        return "its registers do not meet the family's conditions"

    def _total(self, one: Sum) -> float | None:
        known = {name: value for name in one.terms if (value := self.value(name)) is not None}
        if known.keys() != set(one.terms) or not self.meets(one.when):
            return None
        total = sum(known[name] for name in one.add) - sum(known[name] for name in one.subtract)
        if one.between:
            low, high = (known[name] for name in one.between)
            if low >= high:
                return None
            total = low + total * (high - low)
        return round(total, 9) + 0.0
