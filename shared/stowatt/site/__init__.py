"""The site model, with its economic terms."""

from stowatt.site.model import ChargeTarget, Grid, Meter, Planning, Site
from stowatt.site.solar import Pv

__all__ = ["ChargeTarget", "Grid", "Meter", "Planning", "Pv", "Site"]
