"""A family of battery inverters, as its YAML file describes it."""

from itertools import combinations
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from stowatt.base.model import Model
from stowatt_devices.modbus.readings import Conditions, Names, Reading
from stowatt_devices.modbus.register_map import MeterReadings, RegisterMap
from stowatt_devices.modbus.registers import Integer, RegisterName

POWER, MAGNITUDE, TIMER = "$power", "$magnitude", "$timer"


def _one_write(step: Any) -> Any:
    if isinstance(step, dict):
        if len(step) != 1:
            raise ValueError("a step writes one register, as in `- mode: 2`")
        return next(iter(step.items()))
    return step


Step = Annotated[
    tuple[RegisterName, Annotated[Integer | str, Field(union_mode="left_to_right")]],
    BeforeValidator(_one_write),
]
"""A register, and a raw number, the name of a register to copy, or one of the `$` words."""
Steps = Annotated[tuple[Step, ...], Field(min_length=1, max_length=20)]


class Readings(MeterReadings):
    soc: Reading = Field(min_length=1)
    battery_kw: Reading = Field(min_length=1)
    charged_kwh: Reading = ()
    discharged_kwh: Reading = ()
    pv_kw: Reading = ()


class Ratings(Model):
    """The registers with the most power that may be asked for."""

    charge_kw: RegisterName
    discharge_kw: RegisterName


class Hold(Model):
    """Each list is written in order, and a step is verified before the next is taken."""

    charge: Steps
    discharge: Steps
    rest: Steps


class Watchdog(Model):
    fed_by: Names = Field(min_length=1)
    """Writing these starts it again."""
    seconds: int | None = Field(default=None, ge=5, le=86400)
    """Its length, unless a step writes `$timer`."""


class Family(RegisterMap):
    package: ClassVar[str] = "stowatt_devices.modbus"

    recognise: Conditions = {}
    readings: Readings
    ratings: Ratings | None = None
    sets_grid_power: bool = False
    """`$power` is the grid flow at which the battery has the wanted power."""
    hold: Hold
    release: Steps
    held_when: Conditions = {}
    """How to tell that a controller commands the device."""
    watchdog: Watchdog | None = None
    """Null if a setpoint may stay for ever."""
    refresh_seconds: int | None = Field(default=None, ge=5)
    """Write-only registers and the watchdog are written at least this often."""
    writes_per_day: int | None = Field(default=None, ge=24)

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.sets_grid_power and not self.readings.grid_kw:
            raise ValueError("sets_grid_power needs readings.grid_kw")
        self.check_conditions("recognise", self.recognise)
        self.check_conditions("held_when", self.held_when)
        self.check_readable("ratings", (name for _, name in self.ratings or ()))
        for way, steps in self.hold:
            self._check_writes(f"hold.{way}", steps, (POWER, MAGNITUDE, TIMER))
            if way != "rest" and not any(value in (POWER, MAGNITUDE) for _, value in steps):
                raise ValueError(f"hold.{way}: no step writes {POWER} or {MAGNITUDE}")
            self._check_watchdog(f"hold.{way}", steps)
            self._check_wear(steps)
        self._check_writes("release", self.release, ())
        self._check_overlaps()
        return self

    def _check_overlaps(self) -> None:
        """Two names may stand for one register, as with a sign for each direction."""
        all_steps = (*(steps for _, steps in self.hold), self.release)
        written = {name: self.registers[name] for steps in all_steps for name, _ in steps}
        for (first, one), (second, other) in combinations(written.items(), 2):
            is_same = (one.address, one.end) == (other.address, other.end)
            if not is_same and one.address < other.end and other.address < one.end:
                raise ValueError(
                    f"registers: {first} ({one.type} at {one.address}) and {second} "
                    f"({other.type} at {other.address}) overlap, so one would overwrite the other"
                )

    def _check_writes(self, place: str, steps: Steps, words: tuple[str, ...]) -> None:
        for name, value in steps:
            register = self.register(place, name)
            if register.table == "input" or register.type == "text" or register.exponent:
                raise ValueError(f"{place}: {name} is not a holding register with a fixed scale")
            if isinstance(value, int):
                try:
                    register.encode(value, self.word_order)
                except ValueError as error:
                    raise ValueError(f"{place}: {name}: {error}") from None
            elif value not in words:
                self.check_readable(place, [value])

    def _check_watchdog(self, place: str, steps: Steps) -> None:
        if self.watchdog is None:
            return
        if unfed := set(self.watchdog.fed_by) - {name for name, _ in steps}:
            raise ValueError(f"{place}: no step writes {min(unfed)}, which feeds the watchdog")
        if any(value == TIMER for _, value in steps) == (self.watchdog.seconds is not None):
            raise ValueError(f"{place}: the watchdog needs either `seconds` or a step with {TIMER}")

    def _check_wear(self, steps: Steps) -> None:
        fed_by = self.watchdog.fed_by if self.watchdog else ()
        has_own_pace = self.refresh_seconds or (self.watchdog and self.watchdog.seconds)
        for name, value in steps:
            if not self.registers[name].flash:
                continue
            if (name in fed_by and has_own_pace) or (self.sets_grid_power and value == POWER):
                raise ValueError(f"{name} wears the flash, and no budget could limit its writes")
            if self.writes_per_day is None:
                raise ValueError(f"{name} wears the flash, so give writes_per_day")
