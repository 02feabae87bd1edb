"""Wire the metering service."""

from functools import partial

from stowatt_metering.handlers import take_measurements, warm_up
from stowatt_metering.intake import Intake
from stowatt_metering.screening import screen
from stowatt_runtime.events import MeterReadings, Telemetry
from stowatt_runtime.recovery.checkpointer import Checkpointer
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service


def build(runtime: Runtime) -> Service:
    checkpointer = Checkpointer(runtime)

    async def take(events: list[Intake | Telemetry]) -> None:
        await take_measurements(runtime, events)
        checkpointer.readings += sum(
            len(one.times) if isinstance(one, Intake) else 1 for one in events
        )

    async def background() -> None:
        await warm_up()
        await checkpointer.run()

    return Service(
        "metering",
        {MeterReadings: take, Telemetry: take},
        background=background,
        on_assignment=checkpointer.on_assignment,
        decoders={MeterReadings: Intake.decode},
        screen=partial(screen, runtime),
    )
