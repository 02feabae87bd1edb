"""The bounds on each interval's battery power that a site sets."""

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem.envelope import Limits
from stowatt.site import Site
from stowatt.site.solar import output_kw


def power_limits(
    site: Site,
    load_kw: Floats,
    pv_kw: Floats | None,
    import_limit_kw: Floats | float | None,
    export_limit_kw: Floats | float | None,
) -> Limits:
    """The two given limits come on top of the site's own. `control.step` keeps the same bounds."""
    grid, battery = site.grid, site.require_battery()
    import_room = _tightest(grid.import_limit_kw, import_limit_kw) - load_kw
    export_room = _tightest(grid.export_limit_kw, export_limit_kw) + load_kw
    excess_kw = np.maximum(-import_room, 0)
    if not battery.grid_charging:
        import_room = np.minimum(import_room, -load_kw)
    if loss_kw := battery.running_loss_kw:
        import_room, excess_kw = import_room - loss_kw, excess_kw + loss_kw * (excess_kw > 0)
    if site.pv and (shared_kw := site.pv.shared_inverter_kw):
        solar_kw = output_kw(load_kw, pv_kw)
        import_room = np.minimum(import_room, shared_kw + solar_kw)
        export_room = np.minimum(export_room, shared_kw - solar_kw)
    # np.clip takes three times as long, which counts in a fleet's plans.
    min_kw = -np.minimum(np.maximum(export_room, 0.0), battery.discharge_kw)
    return Limits(min_kw, np.minimum(np.maximum(import_room, 0.0), battery.charge_kw), excess_kw)


def _tightest(site_kw: float | None, extra_kw: Floats | float | None) -> Floats | float:
    limit_kw = np.inf if site_kw is None else site_kw
    return limit_kw if extra_kw is None else np.minimum(limit_kw, extra_kw)
