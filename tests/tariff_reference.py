"""The tariff rules once more, in plain loops and as a textbook MILP, to hold Stowatt's against.

Nothing here uses Stowatt's tariffs or solver. A tariff is the dictionary of a site file, with each
`when` limited to whole `hours` that do not pass midnight, and `dates`.
"""

from collections import defaultdict
from datetime import date, datetime, timedelta
from itertools import combinations
from statistics import mean

import highspy


def local_times(timeline, zone):
    return [datetime.fromtimestamp(start, zone) for start in timeline.starts.tolist()]


def applies(when, time):
    start, end = map(int, when.get("hours", "0-24").split("-"))
    day = str(time.date())
    return start <= time.hour < end and day in when.get("dates", [day])


def month_of(tariff, time):
    """A billing month, counted from the year 0."""
    return 12 * time.year + time.month - 1 - (time.day < tariff.get("billing_day", 1))


def year_of(tariff, month):
    return (month + 1 - tariff.get("billing_year_from", 1)) // 12


def first_day(tariff, month):
    return date(month // 12, month % 12 + 1, tariff.get("billing_day", 1))


def days_in(tariff, month):
    return (first_day(tariff, month + 1) - first_day(tariff, month)).days


def prices_at(tariff, time):
    """Import and export, with VAT."""
    buy = sell = 0
    gross = 1 + tariff.get("vat_rate", 0)
    for part in (tariff, *tariff.get("parts", ())):
        period = next((p for p in part.get("periods", ()) if applies(p["when"], time)), {})
        price = gross * period.get("import_price", part.get("import_price", 0))
        is_netted = part.get("net_metering") or "yearly_netting" in part
        buy += price
        sell += price if is_netted else period.get("export_price", part.get("export_price", 0))
    return buy, sell


def windows_of(tariff, charge, times, minutes):
    """By month or year, then by day: each window's weight on an interval, and its intervals."""
    length, found = charge.get("window_minutes", minutes), defaultdict(list)
    for index, time in enumerate(times):
        found[time - timedelta(minutes=time.minute % length), time.fold].append(index)
    terms = defaultdict(lambda: defaultdict(list))
    for (opening, _), members in found.items():
        if applies(charge.get("when", {}), opening):
            weights = (
                w["factor"] for w in charge.get("weights", ()) if applies(w["when"], opening)
            )
            month = month_of(tariff, opening)
            term = year_of(tariff, month) if charge.get("per") == "year" else month
            terms[term][opening.date()].append((next(weights, 1) * minutes / length, members))
    return terms


class Arithmetic:
    """The few operations that a bill needs beyond sums, on plain numbers."""

    def largest(self, values):
        return max(values)

    def mean_of_top(self, values, count):
        return mean(sorted(values)[-count:])

    def choice(self, edges, reached, scale, amounts):
        """The amount of the last edge for which reached ≥ edge × scale."""
        return [
            amount for edge, amount in zip(edges, amounts, strict=True) if reached >= edge * scale
        ][-1]


class Milp:
    """The same operations on HiGHS's variables, for a cost that is being minimised."""

    BIG = 1e4

    def __init__(self):
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.setOptionValue("mip_rel_gap", 1e-7)
        self.highs.setOptionValue("mip_feasibility_tolerance", 1e-9)

    def largest(self, values):
        top = self.highs.addVariable(lb=-self.BIG)
        for value in values:
            self.highs.addConstr(top >= value)
        return top

    def mean_of_top(self, values, count):
        count = min(count, len(values))
        return self.largest(sum(some) * (1 / count) for some in combinations(values, count))

    def choice(self, edges, reached, scale, amounts):
        paid, chosen = self.highs.addVariable(), [self.highs.addBinary() for _ in edges]
        self.highs.addConstr(sum(chosen) == 1)
        for index, is_on in enumerate(chosen):
            slack = self.BIG * (1 - is_on)
            self.highs.addConstr(paid + slack >= amounts[index])
            self.highs.addConstr(reached + slack >= edges[index] * scale)
            if index + 1 < len(edges):
                self.highs.addConstr(reached + 1e-4 <= edges[index + 1] * scale + slack)
        return paid


def bill_of(tariff, times, minutes, imports, exports, using=None):
    """The whole bill, for flows that are numbers or variables. Its last year stays open."""
    using, hours = using or Arithmetic(), minutes / 60
    gross, months = 1 + tariff.get("vat_rate", 0), defaultdict(list)
    for index, time in enumerate(times):
        months[month_of(tariff, time)].append(index)
    prices = [prices_at(tariff, time) for time in times]
    total, credit, net_kwh = 0, 0, defaultdict(int)
    for month, members in months.items():
        energy = hours * sum(prices[i][0] * imports[i] - prices[i][1] * exports[i] for i in members)
        net_kwh[year_of(tariff, month)] += hours * sum(imports[i] - exports[i] for i in members)
        if "carry_credit" in tariff:
            paid = using.largest([energy - credit, 0])
            credit, energy = credit + paid - energy, paid
            if year_of(tariff, month + 1) != year_of(tariff, month) and month + 1 in months:
                energy, credit = energy - tariff["carry_credit"]["paid_out_share"] * credit, 0
        total = total + energy
    for part in (tariff, *tariff.get("parts", ())):
        if "yearly_netting" in part:
            refund = gross * part["import_price"] - part["yearly_netting"]["surplus_price"]
            total = total + sum(refund * using.largest([-1 * kwh, 0]) for kwh in net_kwh.values())
    for charge in tariff.get("demand_charges", ()):
        total = total + gross * _demand_cost(tariff, charge, times, minutes, imports, using)
    return total


def _demand_cost(tariff, charge, times, minutes, imports, using):
    cost, demands, ratchet = 0, {}, tariff.get("ratchet")
    for term, days in windows_of(tariff, charge, times, minutes).items():
        peaks = [
            using.largest(
                [weight * sum(imports[i] for i in members) for weight, members in windows]
            )
            for windows in days.values()
        ]
        top = using.mean_of_top(peaks, charge.get("top_days", 1))
        demands[term] = using.largest([top, charge.get("minimum_kw", 0)])
        averaged = [
            kw for one, kw in demands.items() if term - one < charge.get("mean_of_months", 1)
        ]
        billed = sum(averaged) * (1 / len(averaged))
        if ratchet and charge.get("name", "demand") == "demand":
            floors = [ratchet["share"] * kw for one, kw in demands.items() if 0 < term - one <= 11]
            billed = using.largest([billed, *floors])
        if steps := charge.get("steps"):
            own = using.choice(
                [s["from_kw"] for s in steps], billed, 1, [s["amount"] for s in steps]
            )
        elif bands := charge.get("by_usage_hours"):
            members = [i for windows in days.values() for _, some in windows for i in some]
            kwh = sum(imports[i] for i in members) * (minutes / 60)
            costs = [band["rate_per_kw"] * billed + band["price_per_kwh"] * kwh for band in bands]
            own = using.choice([band["from_hours"] for band in bands], kwh, billed, costs)
        else:
            own = charge["rate_per_kw"] * billed
        cost = cost + own * (days_in(tariff, term) if charge.get("per") == "day" else 1)
    return cost


def least_cost(tariff, battery, times, minutes, load_kw):
    """Of the bill and the wear, for a battery that may use its whole range and ends as it began."""
    milp, hours = Milp(), minutes / 60
    highs, power_kw, capacity_kwh = milp.highs, battery["power_kw"], battery["capacity_kwh"]
    stored = initial_kwh = battery["initial_soc"] * capacity_kwh
    imports, exports, wear = [], [], 0
    for kw in load_kw.tolist():
        charge, discharge = highs.addVariable(ub=power_kw), highs.addVariable(ub=power_kw)
        imports.append(highs.addVariable(ub=max(kw + power_kw, 0)))
        exports.append(highs.addVariable())
        highs.addConstr(imports[-1] - exports[-1] - charge + discharge == kw)
        before, stored = stored, highs.addVariable(ub=capacity_kwh)
        gain, loss = battery["charge_efficiency"], 1 / battery["discharge_efficiency"]
        highs.addConstr(stored - hours * (gain * charge - loss * discharge) == before)
        wear = wear + hours * battery["wear_cost_per_kwh"] * discharge
    highs.addConstr(stored == initial_kwh)
    highs.minimize(bill_of(tariff, times, minutes, imports, exports, milp) + wear)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()
