"""`stowatt plan`: one schedule for the whole span."""

import argparse
from datetime import datetime
from typing import Any

import numpy as np

from stowatt import Schedule, Site
from stowatt.base.timeline import to_text
from stowatt.planning import plan_span
from stowatt_cli.inputs import add_input_arguments, read_inputs
from stowatt_cli.output import figure, number_or_none, print_costs, print_json, print_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--strategy", metavar="NAME", help="instead of the site's own")


def run(args: argparse.Namespace) -> None:
    inputs = read_inputs(args)
    site = inputs.site.with_strategy(args.strategy) if args.strategy else inputs.site
    schedule = plan_span(site, inputs.markets, inputs.load, inputs.timeline)
    if args.json:
        print_json(_document(site, schedule))
    else:
        _print_intervals(site, schedule)
        print()
        print_costs(schedule.costs_by_name(), site.tariff.currency, schedule.notes)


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
    flows = {"load kW": schedule.load_kw, "battery kW": schedule.battery_kw}
    if site.pv:
        flows["solar given up kW"] = np.broadcast_to(schedule.curtailed_kw, schedule.soc.shape)
    flows["grid kW"] = schedule.grid_kw
    print_table(
        (site.timezone, f"{site.tariff.currency}/kWh", *flows, "charge"),
        (
            (
                f"{datetime.fromtimestamp(start, site.zone):%Y-%m-%d %H:%M %Z}",
                "~" * int(schedule.estimated_prices[index])
                + figure(schedule.import_per_kwh[index], 4),
                *(figure(flow_kw[index]) for flow_kw in flows.values()),
                f"{schedule.soc[index]:.1%}",
            )
            for index, start in enumerate(schedule.timeline.starts)
        ),
    )
