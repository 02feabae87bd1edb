"""Turn a rate from OpenEI's Utility Rate Database (URDB) into the fields of a tariff.

Field meanings: https://openei.org/services/doc/rest/util_rates/?version=8
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

from stowatt.base.errors import InputError
from stowatt.tariffs.demand_terms import FLAT_DEMAND
from stowatt.tariffs.urdb_record import Record, Schedule, Structure, Tier, read_record
from stowatt.tariffs.windows import ALL_MONTHS

Fields = dict[str, Any]

_KW_PER_UNIT = {"kw": 1.0, "kva": 1.0, "hp": 0.7457}
_MAX_TEXT = 500


def tariff_fields(urdb: Fields, *, with_exports: bool = True) -> Fields:
    """`with_exports` is false where the site states its own export terms."""
    record = read_record(urdb)
    if not (record.energyratestructure or record.flatdemandstructure or record.demandratestructure):
        raise InputError(
            "holds no energy or demand rates; if it is from the URDB API, ask for detail=full"
        )
    notes = list(_left_out(record))
    if with_exports:
        notes += _export_notes(record)
    periods = list(_periods(record, with_exports, notes))
    demand = [*_flat_demand(record, notes), *_timed_demand(record, notes)]
    ratchet = _ratchet(record, demand, notes)
    ratcheted = ratchet["charges"] if ratchet else ()
    fields = {
        "currency": "USD",
        "name": ": ".join(filter(None, (record.utility, record.name)))[:_MAX_TEXT] or None,
        "source": (record.uri or "OpenEI Utility Rate Database")[:_MAX_TEXT],
        "import_price": 0.0,
        "periods": periods,
        "demand_charges": [one for one in demand if _costs(one) or one["name"] in ratcheted],
        "ratchet": ratchet,
        "fixed_charge": _recurring(record.fixedchargefirstmeter, record.fixedchargeunits)
        or _recurring(record.fixedmonthlycharge, "$/month"),
        "minimum_charge": _minimum(record, notes),
    }
    return fields | {"unmodelled": [note[:_MAX_TEXT] for note in dict.fromkeys(notes)]}


def _periods(record: Record, with_exports: bool, notes: list[str]) -> Iterator[Fields]:
    structure = record.energyratestructure
    schedules = _schedules(
        "energy", structure, record.energyweekdayschedule, record.energyweekendschedule
    )
    fuel = record.fueladjustmentsmonthly or [0.0] * 12
    for index, tiers in enumerate(structure):
        for adder in dict.fromkeys(fuel):
            months = [month for month in ALL_MONTHS if fuel[month - 1] == adder]
            if not (when := _windows(schedules, index, months)):
                continue
            if all(tier.rate is None and tier.adj is None for tier in tiers):
                raise InputError(f"energyratestructure: period {index} is in use but has no rate")
            blocks = _energy_blocks(tiers, notes)
            yield {
                "name": f"period {index}",
                "when": when,
                "import_price": blocks[0][0].price + adder,
                "export_price": blocks[0][0].sell if with_exports else None,
                "tiers": [
                    {"price_per_kwh": tier.price + adder, **limits}
                    for (_, limits), (tier, _) in pairwise(blocks)
                ],
            }


def _energy_blocks(tiers: list[Tier], notes: list[str]) -> list[tuple[Tier, dict[str, float]]]:
    """Each tier with the limits that end it.

    A tier per kW that is followed by tiers in kWh is their heading: it ends them all, and its own
    rate is not used. NREL SAM reads such block-and-step rates in the same way.
    """
    unit = next((tier.unit for tier in tiers if tier.unit), "kWh")
    units = [tier.unit or unit for tier in tiers]
    limits = [_energy_limit(tier.max, unit, notes) for tier, unit in zip(tiers, units, strict=True)]
    blocks = []
    heading: dict[str, float] = {}
    for index, tier in enumerate(tiers):
        if "/" in units[index]:
            heading = {}
            if index + 1 < len(tiers) and "/" not in units[index + 1] and limits[index + 1]:
                heading = limits[index]
                continue
        blocks.append((tier, heading | limits[index]))
        if not blocks[-1][1]:
            if index + 1 < len(tiers):
                notes.append("energy tiers that follow one without a max are left out")
            break
    return blocks


def _energy_limit(limit: float | None, unit: str, notes: list[str]) -> dict[str, float]:
    if limit is None:
        return {}
    name = unit.lower().removesuffix("daily").strip()
    daily = "_day" if unit.lower().endswith("daily") else ""
    if name == "kwh":
        return {"above_kwh_per_day" if daily else "above_kwh": limit}
    if not name.startswith("kwh/"):
        raise InputError(f"energyratestructure: the unit {unit!r} is not known")
    return {f"above_kwh_per_kw{daily}": limit / _kw_per(name.removeprefix("kwh/"), notes)}


def _flat_demand(record: Record, notes: list[str]) -> Iterator[Fields]:
    structure, by_month = record.flatdemandstructure, record.flatdemandmonths
    if not structure:
        return
    if by_month is None and len(structure) > 1:
        raise InputError("flatdemandstructure has several periods, but flatdemandmonths is missing")
    by_month = by_month or [0] * 12
    _check_periods("flatdemandmonths", by_month, structure)
    for index, tiers in enumerate(structure):
        if months := [month for month in ALL_MONTHS if by_month[month - 1] == index]:
            rates = _demand_rates(tiers, record.flatdemandunit, notes)
            yield {"name": FLAT_DEMAND, "when": [{"months": months}], **rates}


def _timed_demand(record: Record, notes: list[str]) -> Iterator[Fields]:
    structure = record.demandratestructure
    schedules = _schedules(
        "demand", structure, record.demandweekdayschedule, record.demandweekendschedule
    )
    for index, tiers in enumerate(structure):
        if when := _windows(schedules, index, ALL_MONTHS):
            rates = _demand_rates(tiers, record.demandrateunit, notes)
            if _costs(rates):
                yield {"name": f"period {index}", "when": when, **rates}


def _demand_rates(tiers: list[Tier], unit: str, notes: list[str]) -> Fields:
    tiers = tiers or [Tier()]
    unit = (tiers[0].unit or unit).lower()
    kw = _kw_per(unit.removesuffix("daily").strip(), notes)
    if unit.endswith("daily"):
        notes.append("a daily demand rate is billed on the month's peak, for each day of the month")
    if any(tier.price < 0 for tier in tiers):
        notes.append("a negative demand rate is a credit, which is not modelled")
    later = []
    for lower, tier in pairwise(tiers):
        if lower.max is None:
            notes.append("demand tiers that follow one without a max are left out")
            break
        later.append({"above_kw": lower.max * kw, "rate_per_kw": max(tier.price, 0) / kw})
    per = "day" if unit.endswith("daily") else "month"
    return {"rate_per_kw": max(tiers[0].price, 0) / kw, "tiers": later, "per": per}


def _costs(demand: Fields) -> bool:
    return any(tier["rate_per_kw"] for tier in (demand, *demand["tiers"]))


def _kw_per(unit: str, notes: list[str]) -> float:
    if unit not in _KW_PER_UNIT:
        raise InputError(f"the unit of demand {unit!r} is not known; kW, kVA and hp are")
    if unit == "kva":
        notes.append("demand in kVA is billed as kW, as if the power factor were 1")
    return _KW_PER_UNIT[unit]


def _ratchet(record: Record, demand: list[Fields], notes: list[str]) -> Fields | None:
    if record.lookbackpercent:
        flags = record.lookbackmonths or []
        shares = [record.lookbackpercent * flag for flag in (flags if any(flags) else [True] * 12)]
    else:
        shares = record.demandratchetpercentage or []
    if not any(shares):
        return None
    if not demand:
        notes.append("the demand ratchet is not modelled, since there is no demand charge")
        return None
    if max(shares) > 1:
        notes.append(f"the ratchet's share of {max(shares):g} is read as a percentage")
        shares = [share / 100 for share in shares]
    has_flat = any(one["name"] == FLAT_DEMAND and _costs(one) for one in demand)
    return {
        "share": shares[0] if len(set(shares)) == 1 else shares,
        "lookback_months": record.lookbackrange or 11,
        "charges": [FLAT_DEMAND] if has_flat else list({one["name"]: 0 for one in demand}),
    }


def _recurring(amount: float, unit: str) -> Fields | None:
    if not amount:
        return None
    per = unit.lower().rpartition("/")[2].strip()
    if per not in ("day", "month", "year"):
        raise InputError(f"the unit {unit!r} is not known; $/day, $/month and $/year are")
    return {"amount": amount, "per": per}


def _minimum(record: Record, notes: list[str]) -> Fields | None:
    stated = _recurring(record.mincharge, record.minchargeunits)
    stated = stated or _recurring(record.minmonthlycharge, "$/month")
    annual = _recurring(record.annualmincharge, "$/year")
    if stated and annual and stated != annual:
        notes.append("a second, annual minimum charge (annualmincharge) is not modelled")
    return stated or annual


def _schedules(
    kind: str, structure: Structure, weekday: Schedule | None, weekend: Schedule | None
) -> dict[str, Schedule]:
    if not structure:
        return {}
    schedules = {}
    for days, schedule in (("weekday", weekday), ("weekend", weekend)):
        name = f"{kind}{days}schedule"
        if schedule is None and len(structure) > 1:
            raise InputError(f"{kind}ratestructure has several periods, but {name} is missing")
        schedules[f"{days}s"] = schedule = schedule or [[0] * 24] * 12
        _check_periods(name, [index for hours in schedule for index in hours], structure)
    return schedules


def _check_periods(name: str, used: list[int], structure: Structure) -> None:
    if max(used) >= len(structure):
        raise InputError(
            f"{name} uses period {max(used)}, but only 0 to {len(structure) - 1} have rates"
        )


def _windows(schedules: dict[str, Schedule], period: int, months: Sequence[int]) -> list[Fields]:
    """Where the schedules show `period`, with months of the same hours put together."""
    months_of: dict[tuple[str, tuple[str, ...]], list[int]] = {}
    for days, schedule in schedules.items():
        for month in months:
            by_period = groupby(range(24), key=schedule[month - 1].__getitem__)
            runs = [list(run) for index, run in by_period if index == period]
            if hours := tuple(f"{run[0]:02}:00-{run[-1] + 1:02}:00" for run in runs):
                months_of.setdefault((days, hours), []).append(month)
    return [
        {"months": months, "days": [days], "hours": hours}
        for (days, hours), months in months_of.items()
    ]


def _left_out(record: Record) -> Iterator[str]:
    if not record.energyratestructure:
        yield "the record has no energy rates, so energy costs nothing unless import_price is set"
    if rate := record.demandreactivepowercharge:
        yield f"the reactive power charge of {rate:g} per kVAR is not modelled"
    if any(tier.price for tiers in record.coincidentratestructure for tier in tiers):
        yield "the coincident demand charge, on demand at the system's peak, is not modelled"
    if record.demandwindow and (record.flatdemandstructure or record.demandratestructure):
        yield (
            "demand is billed at the load's own step, "
            f"whereas the utility's demand window is {record.demandwindow:g} minutes"
        )
    for name in ("energyattrs", "demandattrs", "fixedattrs"):
        if attributes := getattr(record, name):
            yield f"the further terms in {name} are not modelled: {attributes}"


def _export_notes(record: Record) -> Iterator[str]:
    sell_rates = [{tier.sell or 0.0 for tier in tiers} for tiers in record.energyratestructure]
    if any(len(rates) > 1 for rates in sell_rates):
        yield "sell rates differ by tier; exports earn the first tier's"
    rules = record.dgrules.lower()
    if rules == "net metering":
        earn = "the sell rate" if any(map(any, sell_rates)) else "nothing"
        yield f"net metering is not applied, so exports earn {earn}; net_metering: true applies it"
    elif rules in ("net billing hourly", "buy all sell all"):
        yield f"{rules} is not modelled; the net flow of each interval is billed"
