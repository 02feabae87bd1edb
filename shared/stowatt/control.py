"""One control step: from the schedule and a measurement to a setpoint."""

from math import inf
from typing import NamedTuple

from stowatt.battery import Battery
from stowatt.site import Grid
from stowatt.site.solar import Pv


class Target(NamedTuple):
    """What the schedule asks of the current interval."""

    battery_kw: float
    load_kw: float
    """The load that the plan expected."""
    grid_floor_kw: float = -inf
    grid_cap_kw: float = inf


class Measurement(NamedTuple):
    soc: float
    load_kw: float | None
    """The grid flow less the battery's, its standby included; None without a meter."""
    mean_grid_kw: float | None = None
    """The mean grid flow over the `elapsed_seconds` of this billing interval."""
    elapsed_seconds: float = 0.0
    remaining_seconds: float = 0.0
    pv_kw: float | None = None
    """Solar output. Where it is not measured, the site's surplus stands in."""
    delivered_today_kwh: float = 0.0
    """Since local midnight."""


def step(
    target: Target,
    measured: Measurement,
    battery: Battery,
    grid: Grid,
    seconds: float,
    pv: Pv | None = None,
) -> float:
    """The battery power to hold for the next `seconds`, in kW.

    Each rule overrides those before it: the plan, its band on the grid flow, the site's limits,
    and the battery's own. Without a meter, the plan's load stands in for the measured one.
    """
    load_kw = target.load_kw if measured.load_kw is None else measured.load_kw
    cap_kw = _cap_from_now(target.grid_cap_kw, measured, seconds)
    setpoint_kw = min(max(target.battery_kw, target.grid_floor_kw - load_kw), cap_kw - load_kw)

    loss_kw = battery.running_loss_kw
    if abs(setpoint_kw) <= loss_kw and not target.battery_kw:
        setpoint_kw = 0.0  # Following the band would cost more than it moves.

    if grid.import_limit_kw is not None:
        room_kw = grid.import_limit_kw - load_kw
        setpoint_kw = min(
            setpoint_kw, max(room_kw - loss_kw, 0.0) if room_kw >= 0 else room_kw - loss_kw
        )
    if grid.export_limit_kw is not None:
        setpoint_kw = max(setpoint_kw, min(0.0, -grid.export_limit_kw - load_kw))
    if not battery.grid_charging:
        setpoint_kw = min(setpoint_kw, max(-load_kw - loss_kw, 0.0))
    if pv and pv.shared_inverter_kw is not None:
        pv_kw = max(-load_kw if measured.pv_kw is None else measured.pv_kw, 0.0)
        setpoint_kw = max(setpoint_kw, min(pv_kw - pv.shared_inverter_kw, 0.0))
        setpoint_kw = min(setpoint_kw, pv_kw + pv.shared_inverter_kw)

    if setpoint_kw > 0:
        return min(setpoint_kw, most_charge_kw(battery, measured.soc, seconds))
    return max(setpoint_kw, -_most_discharge_kw(battery, measured, seconds))


def most_charge_kw(battery: Battery, soc: float, seconds: float) -> float:
    """The mean power that its rating, its taper and its room allow over the next `seconds`."""
    hours, capacity_kwh = seconds / 3600, battery.capacity_kwh
    highest_kwh = battery.max_soc * capacity_kwh
    if taper := battery.taper:
        highest_kwh = min(highest_kwh, taper.highest_after(soc * capacity_kwh, hours))
    room_kwh = max(highest_kwh - soc * battery.retention(hours) * capacity_kwh, 0.0)
    return min(battery.charge_kw, room_kwh / (battery.charge_efficiency * hours))


def _most_discharge_kw(battery: Battery, measured: Measurement, seconds: float) -> float:
    hours = seconds / 3600
    stock_soc = max(measured.soc * battery.retention(hours) - battery.floor_soc, 0.0)
    stock_kwh = stock_soc * battery.capacity_kwh * battery.discharge_efficiency
    left_kwh = battery.left_today_kwh(measured.delivered_today_kwh)
    return min(battery.discharge_kw, min(stock_kwh, left_kwh) / hours)


def _cap_from_now(cap_kw: float, measured: Measurement, seconds: float) -> float:
    """The flow for the rest of the billing interval that brings its mean to `cap_kw`.

    Demand is billed on that mean, so an overshoot is made up for and unused room is spent. An
    export takes nothing off a meter's import register, so none is asked for. A cap of zero or
    less is about energy, which is billed as it flows, and stays as it is.
    """
    if measured.mean_grid_kw is None or not 0 < cap_kw < inf:
        return cap_kw
    room_kw_seconds = (cap_kw - measured.mean_grid_kw) * measured.elapsed_seconds
    return max(0.0, cap_kw + room_kw_seconds / max(measured.remaining_seconds, seconds))
