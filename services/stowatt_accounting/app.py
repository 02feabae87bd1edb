"""Wire the accounting service."""

from functools import partial

from stowatt_accounting.archive.archivist import Archivist
from stowatt_accounting.handlers import restate, spread_price_changes
from stowatt_accounting.plans import PlannedFlow, note_plans
from stowatt_runtime.events import Load, Prices, Restate, ScheduleIssued
from stowatt_runtime.events.history import Backfill, Erasure
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service


def build(runtime: Runtime) -> Service:
    archivist = Archivist(runtime)
    update = partial(restate, runtime, on_old_days=archivist.hurry)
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
        background=archivist.run,
        on_assignment=archivist.on_assignment,
        decoders={ScheduleIssued: PlannedFlow.model_validate_json},
    )
