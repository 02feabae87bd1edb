"""What a planner may know at a given time. The backtest and the replay obey the same rules."""

from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from stowatt.base.timeline import midnight

Foresight = Literal["forecast", "perfect"]

DAY_AHEAD_HOUR = 13
"""The local hour at which tomorrow's prices appear, as in the coupled European auction."""


def prices_known_until(now: float, zone: ZoneInfo) -> int:
    local = datetime.fromtimestamp(now, zone)
    return _midnight_after(local.date(), 2 if local.hour >= DAY_AHEAD_HOUR else 1, zone)


@lru_cache(maxsize=4)
def _midnight_after(day: date, days: int, zone: ZoneInfo) -> int:
    return midnight(day + timedelta(days=days), zone)
