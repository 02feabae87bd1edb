"""`stowatt bill`: what the load costs without a battery, month by month."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from stowatt import InputError
from stowatt.base.timeline import Floats, midnight, next_month
from stowatt.tariffs import Bill, MonthBill, Rates, bill, rates_on
from stowatt_cli.inputs import add_input_arguments, read_inputs
from stowatt_cli.output import figure, print_json, print_table

COSTS = ("energy_cost", "demand_cost", "fixed_cost", "total_cost")


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    inputs = read_inputs(args)
    site, timeline = inputs.site, inputs.timeline
    tariff = site.tariff
    if tariff.valid_to and timeline.time_at(timeline.count - 1) >= midnight(
        tariff.valid_to, site.zone
    ):
        raise InputError(
            f"the tariff ends on {tariff.valid_to}, before the load does; "
            f"add the next one under replaced_by, or give --to {tariff.valid_to}",
            file=args.site,
        )
    rates = rates_on(timeline, tariff, site.zone, inputs.markets)
    load_kw = inputs.load.on(timeline)
    result = bill(rates, load_kw)
    months = list(_months(result, rates, load_kw))
    notes = list(_notes(months, rates))
    if args.json:
        about = {"site": site.id, "tariff": tariff.name, "currency": tariff.currency}
        remarks = {"notes": notes, "warnings": tariff.warnings}
        print_json({**about, **_costs(result), **remarks, "months": months})
    else:
        _print_months(months, result, tariff.currency)
        for note in notes:
            print(f"Note: {note}")


def _costs(part: Bill | MonthBill) -> dict[str, float]:
    return {name: getattr(part, name) for name in COSTS}


def _months(result: Bill, rates: Rates, load_kw: Floats) -> Iterator[dict[str, Any]]:
    timeline, zone = rates.timeline, rates.zone
    for month, (first_day, span) in zip(result.months, timeline.months(zone), strict=True):
        known_kw = load_kw[span][~np.isnan(load_kw[span])]
        length = midnight(next_month(first_day), zone) - midnight(first_day, zone)
        yield {
            "month": month.month,
            **_costs(month),
            "import_kwh": float(np.maximum(known_kw, 0).sum()) * timeline.hours,
            "export_kwh": float(np.maximum(-known_kw, 0).sum()) * timeline.hours,
            "peak_kw": float(known_kw.max(initial=0)) if len(known_kw) else None,
            "missing_intervals": span.stop - span.start - len(known_kw),
            "whole_month": span.stop - span.start >= length // timeline.seconds,
        }


def _notes(months: list[dict[str, Any]], rates: Rates) -> Iterator[str]:
    if partial := [month["month"] for month in months if not month["whole_month"]]:
        yield (
            f"Only part of {' and '.join(partial)} is billed: fixed and minimum charges count "
            "pro rata, demand charges and tier limits in full."
        )
    count = rates.timeline.count
    if missing := sum(month["missing_intervals"] for month in months):
        yield f"The load is missing in {missing} of {count} intervals; they add no energy or peak."
    if estimated := np.count_nonzero(rates.estimated):
        yield f"Prices are estimates in {estimated} of {count} intervals."


def _print_months(months: list[dict[str, Any]], result: Bill, currency: str) -> None:
    flows = ("import_kwh", "export_kwh")
    peaks_kw = [month["peak_kw"] for month in months if month["peak_kw"] is not None]
    total = {name: sum(month[name] for month in months) for name in flows}
    total |= {"month": "total", "peak_kw": max(peaks_kw, default=None), **_costs(result)}
    print_table(
        ("month", "import kWh", "export kWh", "peak kW", "energy", "demand", "fixed", currency),
        (
            (
                row["month"],
                *(figure(row[name], 1) for name in (*flows, "peak_kw")),
                *(figure(row[name]) for name in COSTS),
            )
            for row in (*months, total)
        ),
    )
