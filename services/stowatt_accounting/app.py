"""Wire the accounting service."""

import asyncio
from functools import partial

from stowatt_accounting.archive.archivist import Archivist
from stowatt_accounting.drafts import confirm_drafts
from stowatt_accounting.handlers import restate, spread_price_changes
from stowatt_accounting.plans import PlannedFlow, note_plans
from stowatt_runtime.events import Load, Prices, Restate, ScheduleIssued
from stowatt_runtime.events.history import Backfill, Erasure
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service


def build(runtime: Runtime) -> Service:
    archivist = Archivist(runtime)
    update = partial(restate, runtime, on_old_days=archivist.hurry)

    async def background() -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(archivist.run())
            tasks.create_task(confirm_drafts(runtime))

    return Service(
        "accounting",
        {
            Load: update,
            Restate: update,
            Prices: partial(spread_price_changes, runtime),
            ScheduleIssued: partial(note_plans, runtime),
            Backfill: archivist.on_changes,
            Erasure: archivist.on_changes,
        },
        background=background,
        on_assignment=archivist.on_assignment,
        decoders={ScheduleIssued: PlannedFlow.model_validate_json},
    )
