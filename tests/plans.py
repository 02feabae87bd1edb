"""Small schedules as the planner would publish them."""

from stowatt.base.timeline import to_datetime
from stowatt_runtime.events import ScheduleIssued
from tests.builders import MONDAY, at

_MONDAY = at(MONDAY)


def issued(battery_kw, start=_MONDAY, time=None, **changes):
    """Hourly, for a load of 6 kW at a flat price, and made as it starts."""
    count = len(battery_kw)
    usual = {
        "tenant": "acme",
        "site": "test",
        "revision": 1,
        "minutes": 60,
        "strategy": "optimal",
        "solver": None,
        "load_kw": [6] * count,
        "initial_soc": 0.5,
        "soc": [0.5] * count,
        "import_per_kwh": [0.2] * count,
        "estimated_prices": [],
        "grid_floor_kw": None,
        "grid_cap_kw": None,
        "currency": "EUR",
        "expected_saving": 0,
        "notes": (),
        "basis": {},
    }
    times = {"start": to_datetime(start), "time": to_datetime(time or start)}
    return ScheduleIssued(battery_kw=battery_kw, **times, **usual | changes)
