"""One site's least cost as a plain MILP, written from the manual and sharing no product code."""

import highspy
import numpy as np


def least_cost(site, hours, load_kw, pv_kw, buy, sell, days, *, with_battery=True):
    """The bill plus wear. `days` are slices, and the span lies within one billing month."""
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    model.setOptionValue("mip_rel_gap", 1e-6)
    count, grid, pv = len(load_kw), site.grid, site.pv
    flows, cost = [0.0] * count, 0.0
    if with_battery:
        flows, own_use, cost = _battery(model, site.battery, hours, count, days)
    peak = model.addVariable()
    for t in range(count):
        bought = model.addVariable(0, _or_inf(grid.import_limit_kw))
        sold = model.addVariable(0, _or_inf(grid.export_limit_kw))
        shared_kw = pv and pv.shared_inverter_kw
        clipped_kw = max(pv_kw[t] - shared_kw, 0) if shared_kw else 0
        given_up = model.addVariable(0, pv_kw[t] if pv and pv.curtailable else clipped_kw)
        drawn = flows[t] + own_use[t] if with_battery else 0.0
        model.addConstr(bought - sold - given_up - drawn == load_kw[t])
        model.addConstr(bought <= peak)
        if shared_kw:
            model.addConstr(given_up + flows[t] >= pv_kw[t] - shared_kw)
            model.addConstr(given_up + flows[t] <= pv_kw[t] + shared_kw)
        if with_battery and not site.battery.grid_charging:
            is_charging = model.addBinary()
            model.addConstr(flows[t] <= 1000 * is_charging)
            model.addConstr(bought <= 1000 - 1000 * is_charging)
        cost = cost + hours * buy[t] * bought - hours * sell[t] * sold
    model.minimize(cost + (site.tariff.demand_rate_per_kw or 0.0) * peak)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


def _battery(model, battery, hours, count, days):
    capacity = battery.capacity_kwh
    most_in = battery.max_charge_kw or battery.power_kw
    most_out = battery.max_discharge_kw or battery.power_kw
    floor = max(battery.min_soc, battery.reserve_soc or 0) * capacity
    kept = (1 - battery.self_discharge_per_day) ** (hours / 24)
    stored, flows, own_use, delivered = battery.initial_soc * capacity, [], [], []
    filled_for = _hours_to_fill(model, battery, most_in, stored)
    for _ in range(count):
        charge, discharge = model.addVariable(), model.addVariable()
        is_charging, is_discharging = model.addBinary(), model.addBinary()
        model.addConstr(charge <= most_in * is_charging)
        model.addConstr(discharge <= most_out * is_discharging)
        model.addConstr(is_charging + is_discharging <= 1)
        before, stored = stored, model.addVariable(floor, battery.max_soc * capacity)
        gained = battery.charge_efficiency * charge - (1 / battery.discharge_efficiency) * discharge
        model.addConstr(stored - hours * gained - kept * before == 0)
        if battery.charge_taper:
            earlier, filled_for = filled_for, _hours_to_fill(model, battery, most_in, stored)
            model.addConstr(filled_for - earlier <= hours)
        flows.append(charge - discharge)
        running = is_charging + is_discharging
        own_use.append(battery.running_loss_kw * running + battery.standby_kw)
        delivered.append(hours * discharge)
    model.addConstr(stored == battery.initial_soc * capacity)
    if battery.max_cycles_per_day:
        cycle_kwh = capacity * (battery.max_soc - battery.min_soc) * battery.discharge_efficiency
        for day in days:
            model.addConstr(sum(delivered[day]) <= battery.max_cycles_per_day * cycle_kwh)
    return flows, own_use, (battery.wear_cost_per_kwh or 0.0) * sum(delivered)


def _hours_to_fill(model, battery, most_in, stored):
    """How long charging flat out takes from empty to `stored`."""
    if not battery.charge_taper:
        return None
    edges = [0, *(step.above_soc for step in battery.charge_taper), 1]
    sizes = np.diff(edges) * battery.capacity_kwh
    powers = [most_in, *(step.power_kw for step in battery.charge_taper)]
    parts = [model.addVariable(0, size) for size in sizes]
    model.addConstr(sum(parts) - stored == 0)
    for k in range(len(parts) - 1):
        is_full = model.addBinary()
        model.addConstr(parts[k] >= float(sizes[k]) * is_full)
        model.addConstr(parts[k + 1] <= float(sizes[k + 1]) * is_full)
    pairs = zip(parts, powers, strict=True)
    return sum(part * (1 / (power * battery.charge_efficiency)) for part, power in pairs)


def _or_inf(limit_kw):
    return highspy.kHighsInf if limit_kw is None else limit_kw
