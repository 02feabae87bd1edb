"""What a site can choose from."""

import inspect
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel

from stowatt.base.errors import InputError
from stowatt.battery.presets import BATTERY_PRESETS
from stowatt.strategies import STRATEGIES
from stowatt.tariffs import Tariff, preset_names
from stowatt_devices.modbus.family import Family

router = APIRouter(tags=["catalogue"])


class StrategyInfo(BaseModel):
    name: str
    description: str
    options: dict[str, Any]
    """A JSON Schema."""


class StrategyList(BaseModel):
    strategies: list[StrategyInfo]
    broken: dict[str, str]
    """Plugins that are installed but do not load, with the reason."""


class TariffPreset(BaseModel):
    name: str
    tariff: Tariff
    warnings: tuple[str, ...]


class BatteryPreset(BaseModel):
    name: str
    source: str
    battery: dict[str, Any]
    """The fields that it fills in."""


class Presets(BaseModel):
    tariffs: list[TariffPreset]
    batteries: list[BatteryPreset]
    device_families: list[str]
    """What the `modbus` driver takes as its `family`."""


@router.get("/strategies")
def list_strategies() -> StrategyList:
    found = StrategyList(strategies=[], broken={})
    for name in STRATEGIES.names():
        try:
            plugin = STRATEGIES.load(name)
        except InputError as error:
            found.broken[name] = str(error)
        else:
            description, options = inspect.getdoc(plugin) or "", plugin.model_json_schema()
            found.strategies.append(
                StrategyInfo(name=name, description=description, options=options)
            )
    return found


@router.get("/presets")
def list_presets() -> Presets:
    """A site names one as `tariff: {preset: NAME}` or `battery: {preset: NAME, ...}`."""
    tariffs = {name: Tariff.model_validate({"preset": name}) for name in preset_names()}
    return Presets(
        tariffs=[
            TariffPreset(name=name, tariff=tariff, warnings=tariff.warnings)
            for name, tariff in tariffs.items()
        ],
        batteries=[
            BatteryPreset(name=name, source=one.source, battery={**one.ratings, **one.prices})
            for name, one in BATTERY_PRESETS.items()
        ],
        device_families=Family.shipped_names(),
    )
