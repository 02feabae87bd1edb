"""Plan, control and account for a customer-side battery. No network, no clock.

The names below, `stowatt.strategies` and `stowatt.drivers` are the public library.
"""

from stowatt.base.errors import InputError, PlanError, StowattError
from stowatt.base.series import PriceSeries, Series
from stowatt.base.timeline import Timeline
from stowatt.costs import Costs
from stowatt.planning import plan
from stowatt.problem.schedule import Schedule
from stowatt.readers import read_load, read_prices
from stowatt.readers.site_file import load_site
from stowatt.site import Site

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
    "load_site",
    "plan",
    "read_load",
    "read_prices",
]
