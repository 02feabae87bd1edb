"""`stowatt replay`: stream files through every service and a simulated inverter."""

import argparse
from dataclasses import replace

from stowatt.strategies import strategy_for
from stowatt_cli.inputs import add_foresight_argument, add_input_arguments, read_inputs
from stowatt_cli.output import print_costs, print_json
from stowatt_cli.precompile import precompiling


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add_foresight_argument(parser)
    parser.add_argument("--strategy", metavar="NAME", help="instead of the site's own")
    parser.add_argument("--edge", action="store_true", help="drive it through an edge agent")


def run(args: argparse.Namespace) -> None:
    inputs = read_inputs(args)
    if args.strategy:
        inputs = replace(inputs, site=inputs.site.with_strategy(args.strategy))
    if args.edge:
        inputs = replace(inputs, site=inputs.site.model_copy(update={"control": "edge"}))
    strategy_for(inputs.site)
    inputs.site.require_battery()
    with precompiling(
        inputs.site, inputs.markets, inputs.load, inputs.timeline, args.foresight
    ) as precompiled:
        # These take over a second to import, in which the planner can already be compiled.
        from stowatt_cli.replay_host import hosted_replay
        from stowatt_cli.signals import run_until_signalled

        result = run_until_signalled(hosted_replay(inputs, args.foresight, precompiled), "WARNING")
    if args.json:
        print_json(result)
        return
    notes = [f"The battery ended at {result['final_soc']:.1%}."]
    if missing := result["missing_intervals"]:
        notes.append(f"The load is missing in {missing} intervals, which are left out.")
    if estimated := result["estimated_prices"]:
        notes.append(f"Prices are estimates in {estimated} intervals.")
    print_costs(result, result["currency"], notes)
