"""`stowatt simulate`: simulated inverters and meters alone, in real time."""

import argparse
import asyncio
import json
import math
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack

import numpy as np
from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.battery import Battery
from stowatt_cli.signals import serve_until_signalled
from stowatt_runtime.local.process import LOOPBACK
from stowatt_simulator.device import METER_UNIT, SimulatedDevice
from stowatt_simulator.faults import USAGE, Fault, parse_fault
from stowatt_simulator.personalities import PERSONALITIES
from stowatt_simulator.plant import Plant

_LOOK_SECONDS = 0.25
_LARGEST_KW = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default=LOOPBACK, help="default: %(default)s")
    add("--port", type=int, default=5020, help="of the first device, or 0 for free ones (5020)")
    add("--devices", type=int, default=1, metavar="N", help="on consecutive ports (1)")
    add("--model", choices=PERSONALITIES, default="704", help="how it is commanded (704)")
    add("--capacity-kwh", type=float, default=10, metavar="KWH", help="default: 10")
    add("--power-kw", type=float, default=5, metavar="KW", help="default: 5")
    add("--soc", type=float, default=0.5, help="the charge at the start (0.5)")
    add("--load-kw", type=float, default=2, metavar="KW", help="a steady load (2)")
    add(
        "--fault",
        action="append",
        default=[],
        metavar="NAME[=VALUE][@SECONDS]",
        help=f"inject it now or that long after the start; may be repeated: {USAGE}",
    )


def run(args: argparse.Namespace) -> None:
    faults = sorted(map(parse_fault, args.fault), key=lambda fault: fault.after_seconds)
    try:
        battery = Battery(
            capacity_kwh=args.capacity_kwh, power_kw=args.power_kw, initial_soc=args.soc
        )
    except ValidationError as error:
        raise InputError(describe(error)) from error
    if not (abs(args.load_kw) <= _LARGEST_KW and battery.power_kw <= _LARGEST_KW):
        raise InputError(f"--load-kw and --power-kw can be at most {_LARGEST_KW:,}")
    if args.devices < 1 or not 0 <= args.port <= 65536 - args.devices:
        raise InputError("--devices must be 1 or more, and their ports from 0 to 65535")
    serve_until_signalled(_simulate(args, battery, faults), "WARNING")


async def _simulate(args: argparse.Namespace, battery: Battery, faults: Sequence[Fault]) -> None:
    devices = {}
    async with AsyncExitStack() as stack:
        print("Synthetic devices; Ctrl-C stops them. For each, put this in a site:")
        for index in range(args.devices):
            plant = Plant(battery, lambda span: np.full(span.count, args.load_kw), 15, time.time())
            device = SimulatedDevice(f"simulated-{index + 1}", plant, time.time, args.model)
            port = await device.listen(args.host, args.port and args.port + index)
            stack.push_async_callback(device.close)
            devices[port] = device
            options = {"name": "sunspec", "host": args.host, "port": port, "meter_unit": METER_UNIT}
            quirks = {"quirks": {"battery_power": [3, 4]}} if args.model == "hybrid" else {}
            print(f"  device: {json.dumps(options | quirks)}")
        await _narrate(devices, list(faults))


async def _narrate(devices: dict[int, SimulatedDevice], faults: list[Fault]) -> None:
    """Inject each fault when it is due, and print a line whenever a device's flows change."""
    began, shown = time.monotonic(), dict.fromkeys(devices, "")
    while True:
        seconds = time.monotonic() - began
        for device in devices.values():
            device.catch_up()
            device.plant.ended.clear()  # Nobody collects the meter's intervals.
        while faults and faults[0].after_seconds <= seconds:
            fault = faults.pop(0)
            print(f"{math.floor(seconds):6} s  fault {fault.text}", flush=True)
            for device in devices.values():
                fault.inject(device)
        for port, device in devices.items():
            plant = device.plant
            control = "own control" if plant.setpoint_kw is None else "commanded"
            flows = f"{control}, battery {plant.battery_kw:z.2f} kW, grid {plant.grid_kw:z.2f} kW"
            if flows != shown[port]:
                shown[port] = flows
                line = f"{math.floor(seconds):6} s  :{port} {flows}, charge {plant.soc:.1%}"
                print(line, flush=True)
        await asyncio.sleep(_LOOK_SECONDS)
