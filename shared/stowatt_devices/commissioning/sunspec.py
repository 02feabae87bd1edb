"""What a SunSpec device says of itself and of its controls."""

from typing import Any

from stowatt.drivers import DeviceError
from stowatt_devices.commissioning.findings import Finding, Survey
from stowatt_devices.sunspec import SunSpec
from stowatt_devices.sunspec.inverter import Inverter
from stowatt_devices.sunspec.readings import DC_MODULES, DC_PORTS


async def describe(driver: SunSpec, inverter: Inverter) -> Survey:
    controls = inverter.controls
    facts: dict[str, Any] = {
        "manufacturer": inverter.nameplate.text("Mn"),
        "model": inverter.nameplate.text("Md"),
        "serial": inverter.nameplate.text("SN"),
        "models": list(inverter.unit.models),
        "quirks": inverter.quirks.model_dump(mode="json", exclude_none=True),
        "control_model": controls and controls.model,
    }
    try:
        controls = inverter.require_controls()
    except DeviceError as error:
        return Survey(facts, [Finding("controls", False, str(error))])
    block = await inverter.unit.read(controls.model)
    if rated_watts := controls.rated_watts(block):
        facts["rated_kw"] = rated_watts / 1000
    facts["is_commanded"] = bool(block.get(controls.switch))
    timer = Finding("revert timer", True, f"{controls.timer} is implemented")
    if no_timer := inverter.why_no_timer(block):
        timer = Finding("revert timer", False if driver.has_revert_timer else None, no_timer)
    return Survey(facts, [Finding("controls", True, f"through model {controls.model}"), timer])


def why_no_power(facts: dict[str, Any]) -> str:
    if DC_MODULES in facts["models"] or DC_PORTS in facts["models"]:
        return "the AC power may include solar power; set the quirk battery_power"
    return "not reported"
