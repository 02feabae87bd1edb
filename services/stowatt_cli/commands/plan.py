"""`stowatt plan`: one schedule for the whole span."""

import argparse
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from stowatt import Schedule, Site
from stowatt.base.timeline import to_text
from stowatt.planning import known_problem, solve
from stowatt.problem.span import history_notes
from stowatt_cli.inputs import add_input_arguments, read_inputs
from stowatt_cli.output import figure, number_or_none, print_costs, print_json, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--strategy", metavar="NAME", help="instead of the site's own")


def run(args: argparse.Namespace) -> None:
    inputs = read_inputs(args)
    site = inputs.site.with_strategy(args.strategy) if args.strategy else inputs.site
    problem = known_problem(site, inputs.markets, inputs.load, inputs.timeline)
    schedule = solve(problem)
    about_history = history_notes(site, problem.rates, problem.carry.actual)
    schedule = replace(schedule, notes=(*schedule.notes, *about_history, *_curtailed(schedule)))
    if args.json:
        print_json(_document(site, schedule))
    else:
        _print_intervals(site, schedule)
        print()
        print_costs(schedule.costs_by_name(), site.tariff.currency, schedule.notes)


def _curtailed(schedule: Schedule) -> list[str]:
    kwh = float(np.nansum(schedule.curtailed_kw)) * schedule.timeline.hours
    return [f"{kwh:,.1f} kWh of solar output are given up."] if kwh >= 0.05 else []


def _document(site: Site, schedule: Schedule) -> dict[str, Any]:
    grid_kw = schedule.grid_kw
    curtailed_kw = np.broadcast_to(schedule.curtailed_kw, grid_kw.shape)
    return {
        "site": site.id,
        "strategy": schedule.strategy,
        "solver": schedule.solver,
        "currency": site.tariff.currency,
        **schedule.costs_by_name(),
        "notes": schedule.notes,
        "minutes": schedule.timeline.minutes,
        "intervals": [
            {
                "start": to_text(start),
                "battery_kw": float(schedule.battery_kw[index]),
                "grid_kw": number_or_none(grid_kw[index]),
                "curtailed_kw": number_or_none(curtailed_kw[index]),
                "soc": float(schedule.soc[index]),
                "import_per_kwh": float(schedule.import_per_kwh[index]),
                "price_estimated": bool(schedule.estimated_prices[index]),
            }
            for index, start in enumerate(schedule.timeline.starts)
        ],
    }


def _print_intervals(site: Site, schedule: Schedule) -> None:
    grid_kw = schedule.grid_kw
    print_table(
        (
            site.timezone,
            f"{site.tariff.currency}/kWh",
            "load kW",
            "battery kW",
            "grid kW",
            "charge",
        ),
        (
            (
                f"{datetime.fromtimestamp(start, site.zone):%Y-%m-%d %H:%M %Z}",
                "~" * int(schedule.estimated_prices[index])
                + figure(schedule.import_per_kwh[index], 4),
                figure(schedule.load_kw[index]),
                figure(schedule.battery_kw[index]),
                figure(grid_kw[index]),
                f"{schedule.soc[index]:.1%}",
            )
            for index, start in enumerate(schedule.timeline.starts)
        ),
    )
