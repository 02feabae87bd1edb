"""Wire the dispatch service."""

from stowatt_dispatch.fleet import Fleet
from stowatt_runtime.events import Event, ScheduleIssued, SiteRecord, Tick
from stowatt_runtime.events.commands import Command
from stowatt_runtime.events.edge import DeviceReport
from stowatt_runtime.kafka.worker import group_name
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Handler, Service


def build(runtime: Runtime) -> Service:
    fleet = Fleet(runtime, group_name(runtime, Service("dispatch", {})))
    handlers: dict[type[Event], Handler] = {
        SiteRecord: fleet.take_changes,
        ScheduleIssued: fleet.take_changes,
        Command: fleet.take_commands,
        DeviceReport: fleet.take_reports,
    }
    if runtime.settings.clock == "stepped":
        handlers[Tick] = fleet.take_ticks
    return Service(
        "dispatch", handlers, background=fleet.run, on_assignment=fleet.own, is_control=True
    )
