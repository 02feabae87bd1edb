"""Wire the notifier."""

from stowatt_notifier.couriers import Couriers
from stowatt_runtime.events import Alert
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service


def build(runtime: Runtime) -> Service:
    couriers = Couriers(runtime)
    return Service(
        "notifier", {Alert: couriers.take}, background=couriers.run, on_assignment=couriers.own
    )
