"""What the file of an inverter family and that of a meter family have in common."""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any, ClassVar, Self

import yaml
from pydantic import Field, model_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Model
from stowatt_devices.modbus.readings import Conditions, Reading, names_in
from stowatt_devices.modbus.registers import MOST_WORDS, Register, RegisterName, WordOrder


class MeterReadings(Model):
    grid_kw: Reading = ()
    imported_kwh: Reading = ()
    exported_kwh: Reading = ()

    @property
    def names(self) -> list[str]:
        return names_in(*(reading for _, reading in self))


class RegisterMap(Model):
    package: ClassVar[str]
    """Its folder `families` holds the files that are shipped."""

    title: str = Field(min_length=1, max_length=200)
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What an installer must know. `stowatt device check` prints them."""
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    timeout_seconds: float = Field(default=3, gt=0, le=30)
    connect_delay_seconds: float = Field(default=0, ge=0, le=5)
    word_order: WordOrder = "high-first"
    other_word_order_when: Conditions = {}
    """For a device whose word order is a setting."""
    read_gap: int = Field(default=0, ge=0, le=MOST_WORDS)
    """So many unwanted registers may be read along, to save a request."""
    always_write_multiple: bool = False
    """One register too is written with function 16, and not with 6."""
    registers: dict[RegisterName, Register] = Field(min_length=1, max_length=100)
    readings: MeterReadings

    @classmethod
    def shipped_names(cls) -> list[str]:
        return list(_shipped(cls.package))

    @classmethod
    def of(cls, family: str | Self) -> Self:
        """A shipped family by its name, or one that is spelt out. No other file is ever opened."""
        return _load(cls, family) if isinstance(family, str) else family

    @classmethod
    def name_or_map(cls, value: Any) -> Any:
        """Validates a `family` option, so that an error speaks only of the form that was given."""
        if isinstance(value, str):
            cls.of(value)
            return value
        return cls.model_validate(value)

    @model_validator(mode="after")
    def _check_readings(self) -> Self:
        self.check_readable("readings", self.readings.names)
        self.check_conditions("other_word_order_when", self.other_word_order_when)
        for name, register in self.registers.items():
            self.check_readable(f"registers.{name}.exponent", filter(None, [register.exponent]))
        for field, reading in self.readings:
            for one in reading:
                self.check_conditions(f"readings.{field}.when", one.when)
                if texts := [name for name in one.terms if self.registers[name].type == "text"]:
                    raise ValueError(f"readings.{field}: {texts[0]} is a text")
        return self

    def register(self, place: str, name: str) -> Register:
        if name not in self.registers:
            raise ValueError(f"{place}: there is no register named {name}")
        return self.registers[name]

    def check_readable(self, place: str, names: Iterable[str]) -> None:
        for name in names:
            if self.register(place, name).write_only:
                raise ValueError(f"{place}: {name} is write-only")

    def check_conditions(self, place: str, conditions: Conditions) -> None:
        self.check_readable(place, conditions)
        for name, condition in conditions.items():
            if (self.registers[name].type == "text") != bool(condition.like):
                raise ValueError(f"{place}.{name}: a text needs `like`, and no number takes it")


@cache
def _shipped(package: str) -> dict[str, str]:
    entries = sorted((files(package) / "families").iterdir(), key=lambda entry: entry.name)
    return {entry.name.removesuffix(".yaml"): entry.read_text("utf-8") for entry in entries}


@cache
def _load(kind: type[RegisterMap], name: str) -> Any:
    texts = _shipped(kind.package)
    if name not in texts:
        raise InputError(
            f"there is no family named {name!r}; choose from {', '.join(texts)}, or give the "
            "family itself. The path of a .yaml file is followed only by the command line"
        )
    return kind.model_validate(yaml.safe_load(texts[name]))
