"""Wire the metering service."""

from functools import partial

from stowatt_metering.handlers import take_measurements, warm_up
from stowatt_metering.intake import Intake
from stowatt_metering.screening import screen
from stowatt_runtime.events import MeterReadings, Telemetry
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service


def build(runtime: Runtime) -> Service:
    take = partial(take_measurements, runtime)
    return Service(
        "metering",
        {MeterReadings: take, Telemetry: take},
        background=warm_up,
        decoders={MeterReadings: Intake.decode},
        screen=partial(screen, runtime),
    )
