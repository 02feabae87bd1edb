"""From a site's load and its battery's power to what its meter sees."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.site.model import Grid, Site
from stowatt.site.solar import Curtailment, output_kw
from stowatt.tariffs import Rates

_ROUNDING_KW = 1e-6


class Flows(NamedTuple):
    baseline_kw: Floats
    """The grid flow without the battery."""
    grid_kw: Floats
    curtailed_kw: Floats | float
    """The solar output that is given up with the battery."""

    @classmethod
    def of(
        cls, site: Site, rates: Rates, load_kw: Floats, battery_kw: Floats, pv_kw: Floats | None
    ) -> "Flows":
        """`load_kw` holds nothing of the battery, not even its standby."""
        flows = cls.uncurtailed(site.battery, load_kw, battery_kw)
        if site.pv is None:
            return flows
        flow_kw, pv_kw = flows.grid_kw, output_kw(load_kw, pv_kw)
        curtailed_kw = curtailment(site, rates, flow_kw - battery_kw, pv_kw).of_flow(flow_kw)
        return cls(baseline_kw(site, rates, load_kw, pv_kw), flow_kw + curtailed_kw, curtailed_kw)

    @classmethod
    def metered(
        cls,
        site: Site,
        rates: Rates,
        load_kw: Floats,
        battery_kw: Floats,
        pv_kw: Floats | None = None,
        curtailed_kw: Floats | float = 0.0,
    ) -> "Flows":
        """From settled intervals, whose load is after the curtailment of `curtailed_kw`.

        A meter that includes the battery has left the battery's own use in that load.
        """
        if site.battery and site.meter.includes_battery:
            load_kw = load_kw - site.battery.own_use_kw(battery_kw)
        grid_kw = cls.uncurtailed(site.battery, load_kw, battery_kw).grid_kw
        return cls(baseline_kw(site, rates, load_kw - curtailed_kw, pv_kw), grid_kw, curtailed_kw)

    @classmethod
    def uncurtailed(cls, battery: Battery | None, load_kw: Floats, battery_kw: Floats) -> "Flows":
        grid_kw = load_kw + battery_kw
        if battery and (battery.standby_kw or battery.running_loss_kw):
            grid_kw += battery.own_use_kw(battery_kw)
        return cls(load_kw, grid_kw, 0.0)


def baseline_kw(site: Site, rates: Rates, load_kw: Floats, pv_kw: Floats | None) -> Floats:
    """The grid flow without the battery. Solar is curtailed here too."""
    if site.pv is None:
        return load_kw
    return load_kw + curtailment(site, rates, load_kw, output_kw(load_kw, pv_kw)).of_flow(load_kw)


def curtailment(site: Site, rates: Rates, load_kw: Floats, pv_kw: Floats) -> Curtailment:
    """What prices and the export limit ask for, and what a shared inverter cannot pass."""
    floor_kw = wanted_floor_kw(site, rates, load_kw + pv_kw)
    if site.pv and site.pv.shared_inverter_kw is not None:
        floor_kw = np.maximum(floor_kw, load_kw + pv_kw - site.pv.shared_inverter_kw)
    return Curtailment(floor_kw, pv_kw)


def wanted_floor_kw(site: Site, rates: Rates, consumption_kw: Floats) -> Floats:
    """The lowest grid flow worth having: the export limit, or no export where exporting costs.

    Where importing pays as well, all solar goes. That needs a bill of prices per kWh alone, since
    the import could set a peak or fill a tier, and a battery that may charge from the grid.
    """
    grid, battery, count = site.grid, site.battery, len(consumption_kw)
    if not (site.pv and site.pv.curtailable):
        return np.full(count, -np.inf)
    rates = rates.billed or rates
    limit_kw = np.inf if grid.export_limit_kw is None else grid.export_limit_kw
    floor_kw = np.where(rates.export_per_kwh < 0, 0.0, -limit_kw)
    is_barred = battery is not None and not battery.grid_charging
    if is_barred or site.tariff.has_demand_charges or not rates.is_linear:
        return floor_kw
    most_kw = largest_import_kw(site, grid, consumption_kw)
    import_pays = (rates.import_per_kwh < 0) & (rates.export_per_kwh <= 0)
    return np.where(import_pays, np.maximum(most_kw, floor_kw), floor_kw)


def surplus_notes(site: Site, load_kw: Floats) -> list[str]:
    """Why a battery that may not charge from the grid does nothing."""
    if site.require_battery().grid_charging or (load_kw < 0).any():
        return []
    return [
        "The battery cannot charge: grid_charging is false, and the load never exports. "
        "Give the load net of any solar."
    ]


def largest_import_kw(site: Site, grid: Grid, consumption_kw: Floats | float) -> Floats:
    """With all solar off and the battery charging as fast as its inverter lets it."""
    drawn_kw = site.battery.charge_kw + site.battery.running_loss_kw if site.battery else 0.0
    if site.pv and site.pv.shared_inverter_kw is not None:
        drawn_kw = min(drawn_kw, site.pv.shared_inverter_kw)
    limit_kw = np.inf if grid.import_limit_kw is None else grid.import_limit_kw
    return np.asarray(np.minimum(consumption_kw + drawn_kw, limit_kw))


def solar_notes(site: Site, load_kw: Floats, pv_kw: Floats | None) -> list[str]:
    """What a result leaves open about solar. `load_kw` is the site's own."""
    notes, pv, limit_kw = [], site.pv, site.grid.export_limit_kw
    if limit_kw is not None:
        kept_kw = load_kw + output_kw(load_kw, pv_kw) if pv and pv.curtailable else load_kw
        if count := np.count_nonzero(kept_kw < -limit_kw - _ROUNDING_KW):
            remedy = "" if pv and pv.curtailable else " If it is cut off, set pv.curtailable."
            notes.append(
                f"The load alone breaks the export limit of {limit_kw:g} kW in {count} of "
                f"{len(load_kw)} intervals, exporting up to {-np.nanmin(kept_kw):.4g} kW. "
                f"That export is paid for here.{remedy}"
            )
    if pv and pv.shared_inverter_kw is not None:
        unknown = ~np.isnan(load_kw) if pv_kw is None else np.isnan(pv_kw) & ~np.isnan(load_kw)
        if count := np.count_nonzero(unknown):
            notes.append(
                f"Solar output is unknown in {count} of {len(load_kw)} intervals, so only the "
                "site's surplus counts against pv.shared_inverter_kw there."
            )
    return notes
