"""`stowatt size`: the best battery size and its economics."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import get_args

from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.base.export import write_table
from stowatt.sizing import SizingRequest, size
from stowatt.sizing.model import Method
from stowatt_cli.inputs import add_input_arguments, read_inputs
from stowatt_cli.output import print_json, print_table
from stowatt_cli.report import sizing as report
from stowatt_cli.report.files import add_file_arguments, check_files
from stowatt_cli.report.progress import progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--method", choices=get_args(Method), help="search unless told otherwise")
    parser.add_argument("--strategy", metavar="NAME", help="instead of the site's own")
    parser.add_argument(
        "--foresight",
        choices=("perfect", "forecast"),
        help="backtest the best sizes on forecasts (the default), or give only the quicker bound",
    )
    parser.add_argument("--max-capacity-kwh", metavar="KWH", type=float, help="the most to try")
    parser.add_argument("--max-power-kw", metavar="KW", type=float, help="the most to try")
    add_file_arguments(parser, row="each size tried")


def run(args: argparse.Namespace) -> None:
    check_files(args)
    options = {name: getattr(args, name) for name in SizingRequest.model_fields}
    try:
        request = SizingRequest(**{name: v for name, v in options.items() if v is not None})
    except ValidationError as error:
        raise InputError(describe(error)) from error
    args.foresight = request.foresight
    inputs = read_inputs(args)
    site = inputs.site.with_strategy(args.strategy) if args.strategy else inputs.site
    data = inputs.markets, inputs.load, inputs.timeline
    second_core = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with second_core, progress_bar("Sizing") as progress:
        sizing = size(site, *data, request, progress, executor=second_core)
    if args.report:
        report.page(sizing, replace(inputs, site=site)).write(args.report)
    if args.export:
        write_table(sizing.to_polars(), args.export)
    if args.json:
        print_json(sizing.model_dump(mode="json"))
        return
    print(sizing.verdict, end="\n\n")
    # The tariff's own warnings have gone to standard error already.
    if warnings := [one for one in sizing.warnings if one not in site.tariff.warnings]:
        print(*(f"Warning: {one}" for one in warnings), sep="\n", end="\n\n")
    for table in report.tables(sizing):
        print_table(table.header, table.rows)
        print()
    for label, remarks in (("Assumed", sizing.assumptions), ("Note", report.plain_notes(sizing))):
        for remark in remarks:
            print(f"{label}: {remark}")
