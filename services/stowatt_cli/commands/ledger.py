"""`stowatt ledger`: show a site's ledger, or export those of many."""

import argparse
from datetime import date
from pathlib import Path

import polars as pl

from stowatt.base.errors import InputError
from stowatt.base.export import check_table_path, write_table
from stowatt.costs import COST_NAMES
from stowatt_cli.inputs import add_json_argument
from stowatt_cli.output import figure, print_json, print_table
from stowatt_cli.remote import Actions, run_action
from stowatt_client import Client
from stowatt_runtime.events import LedgerDay

_TYPES: dict[object, type[pl.DataType]] = {date: pl.Date, int: pl.Int64, str: pl.String}
_COLUMNS = {
    name: _TYPES.get(field.annotation, pl.Float64) for name, field in LedgerDay.model_fields.items()
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser)
    show = actions.add("show", _show, "show a site's costs and savings, day by day")
    show.add_argument("site", metavar="SITE", help="the site's id")
    add_json_argument(show)
    export = actions.add("export", _export, "write a row for each site and day")
    export.add_argument("file", metavar="FILE", type=Path, help="ending in .csv or .parquet")
    which = export.add_mutually_exclusive_group()
    which.add_argument("--site", metavar="ID", action="append", help="repeatable; default: all")
    which.add_argument("--group", metavar="ID", help="only this group's members")
    for command in (show, export):
        for flag, name, meaning in (("--from", "start", "first"), ("--to", "end", "excluded end")):
            command.add_argument(
                flag, dest=name, type=date.fromisoformat, metavar="DATE", help=f"{meaning} day"
            )


def run(args: argparse.Namespace) -> None:
    if args.start and args.end and args.end <= args.start:
        raise InputError("--to must be after --from, since that day is excluded")
    run_action(args)


def _show(client: Client, args: argparse.Namespace) -> None:
    ledger = client.ledger(args.site, args.start, args.end)
    if args.json:
        print_json(ledger.model_dump(mode="json"))
        return
    if not ledger.days:
        print(f"Site {args.site} has no ledger entry{' then' if args.start or args.end else ''}.")
        return

    def costs(entry: object) -> list[str]:
        return [figure(getattr(entry, name)) for name in COST_NAMES]

    rows = [
        [
            str(day.day),
            *costs(day),
            day.currency,
            f"{day.settled_intervals}/{day.intervals}",
            figure(day.stored_kwh, 1),
        ]
        for day in ledger.days
    ]
    rows += [["total", *costs(sums), currency, "", ""] for currency, sums in ledger.totals.items()]
    names = (name.removesuffix("_cost") for name in COST_NAMES)
    print_table(["day", *names, "", "settled", "kWh stored"], rows)


def _export(client: Client, args: argparse.Namespace) -> None:
    check_table_path(args.file)
    sites = [*dict.fromkeys(args.site or (site.id for site in client.summaries(group=args.group)))]
    if args.group is not None and not sites:
        raise InputError(f"no site is in a group {args.group}")
    schema: dict[str, type[pl.DataType]] = {"site": pl.String, **_COLUMNS}
    tables = [pl.DataFrame(schema=schema)]
    for site in sites:
        days = client.ledger(site, args.start, args.end).days
        rows = [(site, *(getattr(day, name) for name in _COLUMNS)) for day in days]
        tables.append(pl.DataFrame(rows, schema, orient="row"))
    table = pl.concat(tables)
    write_table(table, args.file)
    print(f"Wrote {args.file}. Sites: {len(sites):,}. Rows: {len(table):,}.")
