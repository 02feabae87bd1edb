"""Compile the numba loops once, or each service of the first tests would do so for itself."""

import asyncio

from stowatt.backtest.loop import simulate
from stowatt.solver import warm
from stowatt_metering import handlers
from tests.limited_sites import limited_site

warm.warm_up()
asyncio.run(handlers.warm_up())
for tariff in ({}, {"demand_rate_per_kw": 1}):
    simulate(*limited_site(0, [], count=2, history_days=8, tariff=tariff)[:4])
