"""`stowatt bill`: what the load costs without a battery, month by month."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from stowatt import InputError
from stowatt.base.timeline import Floats
from stowatt.problem.baseline import Baseline, check_tariff_lasts, is_whole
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
    result, rates, load_kw = Baseline.of(site, inputs.markets, inputs.load, timeline)
    months = list(_months(result, rates, load_kw))
    if args.json:
        about = {"site": site.id, "tariff": tariff.name, "currency": tariff.currency}
        remarks = {"notes": result.notes, "warnings": tariff.warnings}
        details = {
            "lines": _lines(result),
            "lines_by_month": {month.month: _lines(month) for month in result.months},
            "carried_credit": result.months[-1].carried_credit,
        }
        print_json({**about, **_costs(result), **remarks, **details, "months": months})
    else:
        _print_months(months, result, tariff.currency)
        _print_lines(result.lines, tariff.currency)
        for note in result.notes:
            print(f"Note: {note}")


def _costs(part: Bill | MonthBill) -> dict[str, float]:
    return {name: getattr(part, name) for name in COSTS}


def _lines(part: Bill | MonthBill) -> list[dict[str, Any]]:
    return [line._asdict() for line in part.lines]


def _months(result: Bill, rates: Rates, load_kw: Floats) -> Iterator[dict[str, Any]]:
    timeline = rates.timeline
    for month, period in zip(result.months, rates.months, strict=True):
        span = period.span
        known_kw = load_kw[span][~np.isnan(load_kw[span])]
        yield {
            "month": month.month,
            **_costs(month),
            "import_kwh": float(np.maximum(known_kw, 0).sum()) * timeline.hours,
            "export_kwh": float(np.maximum(-known_kw, 0).sum()) * timeline.hours,
            "peak_kw": float(known_kw.max(initial=0)) if len(known_kw) else None,
            "missing_intervals": span.stop - span.start - len(known_kw),
            "whole_month": is_whole(period, rates),
        }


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
