"""`stowatt bill`: what the load costs without a battery, month by month."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from stowatt import InputError
from stowatt.base.series import pv_on
from stowatt.base.timeline import Floats, midnight
from stowatt.problem.baseline import Baseline, check_tariff_lasts
from stowatt.problem.span import history_notes
from stowatt.site.flows import solar_notes
from stowatt.tariffs import Bill, Line, MonthBill, Rates
from stowatt_cli.inputs import add_input_arguments, read_inputs
from stowatt_cli.output import figure, print_json, print_table

COSTS = ("energy_cost", "demand_cost", "fixed_cost", "total_cost")


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    inputs = read_inputs(args)
    site, timeline = inputs.site, inputs.timeline
    tariff = site.tariff
    try:
        check_tariff_lasts(site, timeline, "--to ")
    except InputError as error:
        raise InputError(error.cause, file=args.site) from None
    result, rates, load_kw, before = Baseline.of(site, inputs.markets, inputs.load, timeline)
    months = list(_months(result, rates, load_kw))
    notes = [
        *_notes(months, result, rates),
        *history_notes(site, rates, before),
        *solar_notes(site, inputs.load.on(timeline), pv_on(inputs.load, timeline)),
    ]
    if args.json:
        about = {"site": site.id, "tariff": tariff.name, "currency": tariff.currency}
        remarks = {"notes": notes, "warnings": tariff.warnings}
        details = {
            "lines": _lines(result),
            "lines_by_month": {month.month: _lines(month) for month in result.months},
            "carried_credit": result.months[-1].carried_credit,
        }
        print_json({**about, **_costs(result), **remarks, **details, "months": months})
    else:
        _print_months(months, result, tariff.currency)
        _print_lines(result.lines, tariff.currency)
        for note in notes:
            print(f"Note: {note}")


def _costs(part: Bill | MonthBill) -> dict[str, float]:
    return {name: getattr(part, name) for name in COSTS}


def _lines(part: Bill | MonthBill) -> list[dict[str, Any]]:
    return [line._asdict() for line in part.lines]


def _months(result: Bill, rates: Rates, load_kw: Floats) -> Iterator[dict[str, Any]]:
    timeline, zone = rates.timeline, rates.zone
    for month, (_, first_day, span) in zip(result.months, rates.months, strict=True):
        known_kw = load_kw[span][~np.isnan(load_kw[span])]
        length = midnight(rates.tariff.cycle.closing(first_day), zone) - midnight(first_day, zone)
        yield {
            "month": month.month,
            **_costs(month),
            "import_kwh": float(np.maximum(known_kw, 0).sum()) * timeline.hours,
            "export_kwh": float(np.maximum(-known_kw, 0).sum()) * timeline.hours,
            "peak_kw": float(known_kw.max(initial=0)) if len(known_kw) else None,
            "missing_intervals": span.stop - span.start - len(known_kw),
            "whole_month": span.stop - span.start >= length // timeline.seconds,
        }


def _notes(months: list[dict[str, Any]], result: Bill, rates: Rates) -> Iterator[str]:
    if partial := [month["month"] for month in months if not month["whole_month"]]:
        yield (
            f"Only part of {' and '.join(partial)} is billed: fixed and minimum charges count "
            "pro rata, demand charges and tier limits in full."
        )
    if rates.tariff.billing_day > 1:
        yield f"Each month runs from its day {rates.tariff.billing_day} into the next month."
    if carried := result.months[-1].carried_credit:
        yield f"A credit of {figure(carried)} {rates.tariff.currency} is carried on."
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


def _print_lines(lines: tuple[Line, ...], currency: str) -> None:
    """Unless the table of months already says as much."""
    if len(lines) > len({line.kind for line in lines} - {"vat"}):
        print()
        print_table(("line", currency), ((line.name, figure(line.amount)) for line in lines))
