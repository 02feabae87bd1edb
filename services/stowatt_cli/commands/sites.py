"""`stowatt sites`: list, show, add, import and delete a tenant's sites."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml

from stowatt import InputError, Site, StowattError, load_site
from stowatt_cli.inputs import add_json_argument
from stowatt_cli.output import figure, print_json, print_table
from stowatt_cli.remote import Actions, client_for, run_action
from stowatt_cli.site_table import read_site_table, refuse_rows
from stowatt_client import ApiError, Client
from stowatt_runtime.access.passwords import hide_password
from stowatt_runtime.answers import MOST_SITES_AT_ONCE, SiteSummary

_BATCH_BYTES = 4_000_000  # Half of the gateway's usual limit.


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser)
    listing = actions.add("list", _list, "show each site and its present state")
    listing.add_argument("--search", metavar="TEXT", help="any part of an id")
    listing.add_argument("--group", metavar="ID", help="only this group's members")
    show = actions.add("show", _show, "print a site's settings, as a site file")
    add = actions.add("add", _add, "add a site from a site file")
    add.add_argument("file", metavar="FILE", type=Path, help="in YAML or JSON")
    table = actions.add("import", _import, "add a site for each row of a CSV file")
    table.add_argument("file", metavar="FILE", type=Path, help="with columns as battery.power_kw")
    table.add_argument(
        "--template", metavar="FILE", type=Path, help="a site file with what the rows leave out"
    )
    table.add_argument("--decimal", choices=("point", "comma"), help="if the file leaves it open")
    table.add_argument("--encoding", metavar="NAME", help="of a file that is not in Unicode")
    table.add_argument(
        "--dry-run", action="store_true", help="print the sites as JSON, and call no gateway"
    )
    for command in (show, actions.add("delete", _delete, "delete a site, with its stored ledger")):
        command.add_argument("site", metavar="SITE", help="the site's id")
    for command in (add, table):
        command.add_argument("--replace", action="store_true", help="overwrite what exists")
    for command in (listing, show):
        add_json_argument(command)


def run(args: argparse.Namespace) -> None:
    if args.action is _import:
        _import(args)
    else:
        run_action(args)


def _list(client: Client, args: argparse.Namespace) -> None:
    sites = list(client.summaries(search=args.search, group=args.group))
    if args.json:
        print_json({"sites": [site.model_dump(mode="json") for site in sites]})
    elif sites:
        header = ("id", "strategy", "group", "kWh", "kW", "device", "kW now", "charge")
        print_table((*header, "saved today"), map(_line, sites))
    else:
        print("There are no such sites." if args.search or args.group else "There are no sites.")


def _line(site: SiteSummary) -> list[str]:
    return [
        site.id,
        site.strategy,
        site.group or "-",
        figure(site.capacity_kwh, 1),
        figure(site.power_kw, 1),
        {True: "online", False: "offline", None: "-"}[site.online],
        figure(site.battery_kw, 1),
        "-" if site.soc is None else f"{site.soc:.0%}",
        "-" if site.saving_today is None else f"{figure(site.saving_today)} {site.currency}",
    ]


def _show(client: Client, args: argparse.Namespace) -> None:
    fields = client.site(args.site).model_dump(mode="json")
    if args.json:
        print_json(fields)
    else:
        print(yaml.safe_dump(fields, sort_keys=False), end="")


def _add(client: Client, args: argparse.Namespace) -> None:
    _save(client, [load_site(args.file)], args.replace)


def _delete(client: Client, args: argparse.Namespace) -> None:
    client.delete_site(args.site)
    print(f"Deleted site {args.site}.")


def _import(args: argparse.Namespace) -> None:
    by_line = read_site_table(args.file, args.template, args.decimal, args.encoding)
    if args.dry_run:
        shown = map(hide_password, by_line.values())
        print_json({"sites": [site.model_dump(mode="json") for site in shown]})
        return
    with client_for(args) as client:
        taken = set() if args.replace else {site.id for site in client.summaries()}
        refuse_rows(
            [
                InputError(f"site {site.id} exists; --replace overwrites it", line=line)
                for line, site in by_line.items()
                if site.id in taken
            ],
            args.file,
        )
        _save(client, list(by_line.values()), args.replace)


def _save(client: Client, sites: Sequence[Site], replace: bool) -> None:
    created = replaced = 0
    for batch in _batches(sites):
        try:
            saved = client.add_sites(batch, replace=replace)
        except ApiError as error:
            if not created + replaced:
                raise
            raise StowattError(
                f"{error}; the first {created + replaced:,} sites were saved, "
                "so run it again with --replace"
            ) from error
        created, replaced = created + saved.created, replaced + saved.replaced
        for site, warnings in saved.warnings.items():
            for warning in warnings:
                print(f"stowatt: warning: {site}: {warning}", file=sys.stderr)
    print(f"Sites created: {created:,}. Replaced: {replaced:,}.")


def _batches(sites: Sequence[Site]) -> Iterator[list[Site]]:
    batch: list[Site] = []
    total_bytes = 0
    for site in sites:
        size = len(site.model_dump_json())
        if batch and (len(batch) == MOST_SITES_AT_ONCE or total_bytes + size > _BATCH_BYTES):
            yield batch
            batch, total_bytes = [], 0
        batch.append(site)
        total_bytes += size
    yield batch
