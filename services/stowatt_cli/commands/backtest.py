"""`stowatt backtest`: strategies side by side in a closed-loop simulation."""

import argparse
from pathlib import Path

import polars as pl

from stowatt.backtest.comparison import compare
from stowatt.base.export import write_table
from stowatt_cli.inputs import add_foresight_argument, add_input_arguments, read_inputs
from stowatt_cli.output import print_json, print_table
from stowatt_cli.report import backtest as report
from stowatt_cli.report.files import add_file_arguments, check_files
from stowatt_cli.report.progress import progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--strategy",
        metavar="NAME",
        action="append",
        default=[],
        help="instead of the site's own; repeat to compare several",
    )
    add_foresight_argument(parser)
    add_file_arguments(parser, row="each strategy")
    parser.add_argument(
        "--export-intervals",
        metavar="FILE",
        type=Path,
        help="write a row for each strategy and interval, as .csv or .parquet",
    )


def run(args: argparse.Namespace) -> None:
    check_files(args, args.export_intervals)
    inputs = read_inputs(args)
    site, data = inputs.site, (inputs.markets, inputs.load, inputs.timeline)
    with progress_bar("Simulating") as progress:
        backtest = compare(site, *data, args.strategy, args.foresight, progress)
    comparison = backtest.comparison
    if args.report:
        report.page(backtest, inputs).write(args.report)
    if args.export:
        write_table(backtest.to_polars(), args.export)
    if args.export_intervals:
        write_table(pl.concat(run.to_polars() for run in backtest.runs), args.export_intervals)
    if args.json:
        print_json(comparison.model_dump(mode="json"))
        return
    table = report.table(comparison)
    print(report.summary(comparison, site.zone), end="\n\n")
    print_table(table.header, table.rows)
    for note in comparison.notes:
        print(f"Note: {note}")
