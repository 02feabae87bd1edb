"""The site model, with its economic terms."""

from stowatt.site.model import ChargeTarget, Grid, Meter, Planning, Site

__all__ = ["ChargeTarget", "Grid", "Meter", "Planning", "Site"]
