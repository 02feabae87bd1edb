"""How a device departs from the usual reading of the SunSpec models."""

from functools import cache
from importlib.resources import files
from typing import Literal

import yaml
from pydantic import Field, PositiveInt

from stowatt.base.model import Model

Sign = Literal[1, -1]
BatteryPower = Literal["ac", "dc", "dc-less-solar", "bank"] | tuple[PositiveInt, PositiveInt]


class Quirks(Model):
    """Null leaves a quirk to the list of known devices, and then to the usual reading."""

    control_model: Literal[124, 704] | None = None
    """Usually 704, if the device implements its setpoint."""
    percent_setpoint: bool | None = None
    """True commands model 704 through `WSetPct`, even if it implements `WSet`."""
    setpoint_sign: Sign | None = None
    """Usually a positive `WSet` discharges, and so does a negative `InWRte`."""
    power_sign: Sign | None = None
    """Usually a positive `W` of the inverter is a discharge."""
    meter_sign: Sign | None = None
    """Usually a positive `W` of the meter is an import."""
    swap_counters: bool | None = None
    """True if the meter's import counter counts the export, and the other way round."""
    ac_is_grid: bool | None = None
    """True if model 701 measures the grid connection, and not the inverter."""
    battery_power: BatteryPower | None = None
    """The inverter's AC power, model 714's DC power, the inverter's DC power less that of the
    first module of model 160, model 802's power, or the two modules that charge and discharge."""
    grid_charge_switch: bool | None = None
    """Usually charging through model 124 needs `ChaGriSet`."""
    revert_timer: bool | None = None
    """False drives a device that will keep its last setpoint if dispatch is lost."""


class KnownDevice(Model):
    manufacturer: str
    model: str = ""
    quirks: Quirks
    sources: list[str] = Field(min_length=1)


@cache
def known_devices() -> list[KnownDevice]:
    entries = yaml.safe_load(files(__package__).joinpath("quirks.yaml").read_text())
    return [KnownDevice.model_validate(entry) for entry in entries]


def quirks_of(manufacturer: str, model: str, own: Quirks) -> Quirks:
    """What is known of such a device, overruled by the site's own quirks."""
    layers = [
        known.quirks
        for known in known_devices()
        if known.manufacturer.lower() in manufacturer.lower()
        and known.model.lower() in model.lower()
    ]
    return Quirks.model_validate(
        {name: value for layer in (*layers, own) for name, value in layer if value is not None}
    )
