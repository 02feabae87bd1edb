"""A simulated device behind a real Modbus socket, on a clock that the test moves."""

from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
from pymodbus.client import AsyncModbusTcpClient

from stowatt.base.timeline import to_datetime
from stowatt_runtime.events import ScheduleIssued
from stowatt_simulator.device import SimulatedDevice
from stowatt_simulator.plant import Plant
from tests.builders import make_site


@asynccontextmanager
async def workbench(*kind, battery=None, now=0.0, clock=None, solar=None, **options):
    """A half-full 10 kWh, 5 kW battery beside a load of 2 kW."""
    bench = SimpleNamespace(now=now, load_kw=2.0)
    clock = clock or (lambda: bench.now)
    battery = make_site(battery={"initial_soc": 0.5} | (battery or {})).battery
    bench.plant = Plant(
        battery, lambda span: np.full(span.count, bench.load_kw), 15, clock(), solar
    )
    bench.device = SimulatedDevice("bench", bench.plant, clock, *kind, **options)
    bench.faults = bench.device.faults
    bench.port = await bench.device.listen("127.0.0.1")
    bench.address = {"host": "127.0.0.1", "port": bench.port, "meter_unit": 2}
    bench.choice = {"name": "sunspec", **bench.address}

    async def poll():
        """As a monitoring system does."""
        async with AsyncModbusTcpClient("127.0.0.1", port=bench.port) as client:
            await client.read_holding_registers(40000, count=4)

    bench.poll = poll
    try:
        yield bench
    finally:
        await bench.device.close()


def schedule_of(start, powers_kw, *, site="test", revision=1):
    """Quarter-hours at these powers, for the tenant `acme`."""
    count = len(powers_kw)
    return ScheduleIssued(
        tenant="acme",
        site=site,
        start=to_datetime(start),
        minutes=15,
        revision=revision,
        time=to_datetime(start),
        strategy="optimal",
        solver=None,
        battery_kw=powers_kw,
        load_kw=[2] * count,
        initial_soc=0.5,
        soc=[0.5] * count,
        import_per_kwh=[0.1] * count,
        estimated_prices=[],
        grid_floor_kw=None,
        grid_cap_kw=None,
        currency="EUR",
        expected_saving=0,
        notes=(),
        basis={},
    )
