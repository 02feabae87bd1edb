"""Plan, control and account for a customer-side battery. No network, no clock.

The names below, `stowatt.strategies` and `stowatt.drivers` are the public library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stowatt.base.errors import InputError, PlanError, StowattError
from stowatt.base.series import PriceSeries, Series
from stowatt.base.timeline import Timeline
from stowatt.costs import Costs
from stowatt.problem.schedule import Schedule
from stowatt.site import Site

if TYPE_CHECKING:
    from stowatt.backtest.comparison import compare
    from stowatt.planning import plan
    from stowatt.problem.baseline import bill
    from stowatt.readers import read_load, read_prices
    from stowatt.readers.site_file import load_site
    from stowatt.sizing import size

# Imported on first use, since the edge agent has neither the solvers' nor the readers' packages.
_LAZY = {
    "bill": "stowatt.problem.baseline",
    "compare": "stowatt.backtest.comparison",
    "plan": "stowatt.planning",
    "size": "stowatt.sizing",
    "read_load": "stowatt.readers",
    "read_prices": "stowatt.readers",
    "load_site": "stowatt.readers.site_file",
}

__all__ = [
    "Costs",
    "InputError",
    "PlanError",
    "PriceSeries",
    "Schedule",
    "Series",
    "Site",
    "StowattError",
    "Timeline",
    "bill",
    "compare",
    "load_site",
    "plan",
    "read_load",
    "read_prices",
    "size",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(_LAZY[name]), name)
    return found


def __dir__() -> list[str]:
    return list({*globals(), *_LAZY})
