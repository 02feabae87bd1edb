"""Find the battery's charge and power, and the grid's flow, among the points that a unit has."""

from typing import NamedTuple

from stowatt.drivers import DeviceError, MeterState
from stowatt_devices.sunspec.quirks import BatteryPower
from stowatt_devices.sunspec.registers import Block
from stowatt_devices.sunspec.unit import Snapshot

DC_MODULES, DC_PORTS = 160, 714
OUTPUTS = (701, 101, 102, 103, 111, 112, 113)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
_SOC_POINTS = {713: "SoC", 124: "ChaState", 802: "SoC"}
_SOLAR_PORT, _STORAGE_PORT = 0, 1
_MODULE_NAMES = ("stcha", "stdischa")
"""How Fronius's names begin for the modules that charge and that discharge."""
_MOST_KWH = 1e10
"""No battery has cycled this much. OutBack's prototype fills its counters with such numbers."""


class BatteryFlow(NamedTuple):
    battery_kw: float | None = None
    charged_kwh: float | None = None
    discharged_kwh: float | None = None


async def why_no_battery(device: Snapshot) -> str | None:
    """Solar inverters and meters have SunSpec maps too, some with storage models left empty."""
    unit = device.unit
    if 802 in unit.models:
        return None
    if 713 in unit.models:
        storage = await device.read(713)
        if storage.get("WHRtg") != 0 or storage.get("SoC"):
            return None
        if await _port_types(device) != {_SOLAR_PORT}:
            return None
        return "model 713 rates its storage at 0 Wh, and all its DC ports are solar"
    if 124 in unit.models:
        storage = await device.read(124)
        return None if storage.get("WChaMax") or storage.get("ChaState") else "model 124 is empty"
    if _STORAGE_PORT in await _port_types(device):
        return None
    if unit.first_of(*METERS) and not unit.first_of(*OUTPUTS):
        return "it is a meter"
    return "it has no storage model (124, 713 or 802)"


async def read_soc(device: Snapshot) -> float | None:
    for model, name in _SOC_POINTS.items():
        percent = (await device.read(model)).get(name)
        if percent is not None and percent <= 100:
            return round(percent / 100, 9)
    return None


async def named_modules(device: Snapshot) -> tuple[int, int] | None:
    """The modules of model 160 that charge and discharge, counted from 1."""
    modules = (await device.read(DC_MODULES)).repeats("module")
    names = [module.text("module.IDStr").lower().replace(" ", "") for module in modules]
    into, out = (
        [number for number, name in enumerate(names, 1) if name.startswith(start)]
        for start in _MODULE_NAMES
    )
    return (into[0], out[0]) if len(into) == len(out) == 1 else None


async def read_battery(device: Snapshot, source: BatteryPower | None) -> BatteryFlow:
    if isinstance(source, tuple):
        return _from_modules(await device.read(DC_MODULES), source)
    if source == "dc":
        return _discharge(await device.read(DC_PORTS), "DCW", "DCWhAbs", "DCWhInj")
    if source == "bank":
        return _discharge(await device.read(802), "W")
    if source == "dc-less-solar":
        total_kw = _kilo(await _output(device, OUTPUTS[1:]), "DCW")
        modules = (await device.read(DC_MODULES)).repeats("module")
        solar_kw = _kilo(modules[0], "module.DCW") if modules else None
        if total_kw is None or solar_kw is None:
            return BatteryFlow()
        return BatteryFlow(round(solar_kw - total_kw, 9))
    if source is None:
        if (flow := await _from_ports(device)).battery_kw is not None:
            return flow
        is_hybrid = DC_MODULES in device.unit.models or _SOLAR_PORT in await _port_types(device)
        if is_hybrid or not device.unit.first_of(*OUTPUTS):  # A hybrid's AC includes solar power.
            return await read_battery(device, "bank")
    return _discharge(await _output(device, OUTPUTS), "W", "TotWhAbs", "TotWhInj")


async def read_meter(device: Snapshot) -> MeterState:
    """Raises `DeviceError` if the unit has no meter."""
    if (model := device.unit.first_of(*METERS)) is None:
        device.unit.kept.forget()
        raise DeviceError(f"unit {device.unit.number} has no SunSpec meter model")
    return _grid(await device.read(model), "TotWhImp", "TotWhExp")


async def read_output_as_meter(device: Snapshot) -> MeterState:
    return _grid(await device.read(701), "TotWhAbs", "TotWhInj")


async def read_output_kw(device: Snapshot) -> float | None:
    return _kilo(await _output(device, OUTPUTS), "W")


def _grid(block: Block, imported: str, exported: str) -> MeterState:
    grid_kw = _kilo(block, "W")
    fault = f"model {block.registers[0]} reports no W" if grid_kw is None else None
    return MeterState(grid_kw, _kilo(block, imported), _kilo(block, exported), fault=fault)


async def _output(device: Snapshot, models: tuple[int, ...]) -> Block:
    """The first of these models that implements its power."""
    for model in models:
        if (block := await device.read(model)).get("W") is not None:
            break
    return block


async def _port_types(device: Snapshot) -> set[float | None]:
    return {port.get("Prt.PrtTyp") for port in (await device.read(DC_PORTS)).repeats("Prt")}


async def _from_ports(device: Snapshot) -> BatteryFlow:
    block = await device.read(DC_PORTS)
    if await _port_types(device) == {_STORAGE_PORT} and block.get("DCW") is not None:
        return await read_battery(device, "dc")
    flows = [
        _discharge(port, "Prt.DCW", "Prt.DCWhAbs", "Prt.DCWhInj")
        for port in block.repeats("Prt")
        if port.get("Prt.PrtTyp") == _STORAGE_PORT
    ]
    columns = zip(*flows, strict=True)
    return BatteryFlow(*(None if None in parts else sum(parts) for parts in columns))


def _from_modules(block: Block, numbers: tuple[int, int]) -> BatteryFlow:
    modules = block.repeats("module")
    if max(numbers) > len(modules):
        return BatteryFlow()
    ways = [modules[number - 1] for number in numbers]
    into_kw, out_kw = (_kilo(way, "module.DCW") for way in ways)
    # The module that is not in use may read "not implemented".
    battery_kw = None if into_kw is None and out_kw is None else (into_kw or 0) - (out_kw or 0)
    return BatteryFlow(battery_kw, *(_kilo(way, "module.DCWH") for way in ways))


def _discharge(block: Block, power: str, *counters: str) -> BatteryFlow:
    """From a point that is positive in discharge, and the counters of charge and discharge."""
    out_kw, energies = _kilo(block, power), [_kilo(block, name) for name in counters]
    if any(kwh and kwh > _MOST_KWH for kwh in energies):
        energies = []
    return BatteryFlow(None if out_kw is None else -out_kw, *energies)


def _kilo(block: Block, name: str) -> float | None:
    value = block.get(name) if name in block.points else None
    return None if value is None else round(value / 1000, 9) + 0.0
