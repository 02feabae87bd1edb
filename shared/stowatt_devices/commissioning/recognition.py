"""Find out, by reading alone, which driver and family a device needs."""

from contextlib import suppress
from typing import Any

from stowatt.drivers import DeviceError
from stowatt_devices.commissioning.closing import closing
from stowatt_devices.commissioning.modbus import is_recognised
from stowatt_devices.modbus import Modbus
from stowatt_devices.modbus.family import Family
from stowatt_devices.sunspec import SunSpec


async def recognise(address: dict[str, Any]) -> str | None:
    """The name of a shipped family, or None for the `sunspec` driver.

    `address` has `host`, and may have `port` and `unit`; each family is otherwise tried at its own.
    """
    sunspec_error = None
    try:
        async with closing(await SunSpec.model_validate(address).connect()) as inverter:
            has_controls = inverter.controls is not None
            if has_controls and (await inverter.read()).soc is not None:
                return None
    except DeviceError as error:
        sunspec_error = error
    for name in Family.shipped_names():
        with suppress(DeviceError):
            driver = Modbus.model_validate(address | {"family": name})
            async with closing(await driver.connect()) as device:
                if await is_recognised(device):
                    return name
    if sunspec_error:
        raise DeviceError(
            f"{sunspec_error}; nor is it recognised as one of {', '.join(Family.shipped_names())}. "
            "If you know its family or its unit, give --family or --unit"
        )
    return None
