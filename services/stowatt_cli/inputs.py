"""The arguments that every command on a site and its files shares."""

import argparse
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import cast

from stowatt import InputError, PriceSeries, Series, Site, Timeline, load_site
from stowatt.base.series import with_pv
from stowatt.base.timeline import midnight
from stowatt.problem.span import shared_timeline
from stowatt.readers import AmbiguityError, Kind, read_file
from stowatt.readers.solar import as_output
from stowatt.tariffs import Markets
from stowatt_cli.file_options import add_file_options, given_options, refusal
from stowatt_cli.unused_fields import unused_notes


@dataclass(frozen=True)
class Inputs:
    site: Site
    markets: Markets
    load: Series
    timeline: Timeline
    """From `--from` to `--to`. The series are whole, so what precedes it can serve as history."""
    file_notes: tuple[str, ...] = ()
    """What the readers remarked on the files."""


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="a site file, in YAML or JSON")
    parser.add_argument(
        "--prices",
        metavar="FILE",
        action="append",
        default=[],
        help="prices for the site's market; repeat as MARKET=FILE if it follows several",
    )
    parser.add_argument(
        "--load", metavar="FILE", type=Path, required=True, help="the load without the battery"
    )
    parser.add_argument(
        "--pv", metavar="FILE", type=Path, help="the solar output that the load is net of"
    )
    parser.add_argument("--from", dest="start", metavar="DATE", type=_date, help="first local day")
    parser.add_argument("--to", dest="end", metavar="DATE", type=_date, help="end day, excluded")
    add_json_argument(parser)
    add_file_options(parser, "how to read --prices, where the file leaves it open", "prices-")
    add_file_options(parser, "how to read --load, where the file leaves it open", "load-")
    add_file_options(parser, "how to read --pv, where the file leaves it open", "pv-")


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_foresight_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--foresight",
        choices=("forecast", "perfect"),
        default="forecast",
        help="plan on what was known at the time (the default), or on the true prices and load",
    )


def read_inputs(args: argparse.Namespace) -> Inputs:
    site = load_site(args.site, for_sizing=args.argv[0] == "size")
    notes: list[str] = []

    doubts: dict[str, AmbiguityError] = {}

    def read(path: str | Path, kind: Kind, flag: str, market: str | None = None) -> Series | None:
        options = given_options(args, f"{flag}-", timezone=site.timezone, market=market)
        try:
            reading = read_file(path, options, kind=kind, expects_generation=flag == "pv")
        except AmbiguityError as error:
            doubts.setdefault(f"{flag}-", error)
            return None
        notes.extend(f"{path}: {note}" for note in reading.notes)
        return reading.series

    markets = {
        market: cast(PriceSeries, read(path, "prices", "prices", market))
        for market, path in _price_files(site, args.prices).items()
    }
    load = read(args.load, "load", "load")
    pv = read(args.pv, "load", "pv") if args.pv else None
    if load is None or doubts:
        raise refusal(args, doubts)
    try:
        timeline = shared_timeline(site, markets, load, args.start, args.end)
    except InputError as error:
        files = " and ".join(map(str, [*args.prices, args.load]))
        raise InputError(error.cause, file=files) from error
    if pv is not None:
        load = with_pv(load, _solar_output(pv, timeline, args.pv))
        if site.pv is None:
            notes.append(f"{args.pv}: it changes nothing, because the site has no `pv` section")
    file_notes = tuple(notes)
    command, foresight = args.argv[0], getattr(args, "foresight", None)
    notes += unused_notes(site, command, on_forecasts=foresight == "forecast")
    # On standard error, so that `--json` still prints one document and nothing else.
    for note in notes:
        print(f"stowatt: note: {note}", file=sys.stderr)
    for warning in (*site.tariff.warnings, *_expiry(site, timeline)):
        print(f"stowatt: warning: {warning}", file=sys.stderr)
    return Inputs(site, markets, load, timeline, file_notes)


def _expiry(site: Site, timeline: Timeline) -> list[str]:
    end = site.tariff.valid_to
    is_past = end and timeline.end > midnight(end, site.zone)
    return [f"the span runs past the tariff's valid_to, {end}"] if is_past else []


def _solar_output(series: Series, timeline: Timeline, path: Path) -> Series:
    if not len(series.between(timeline.start, timeline.end)):
        raise InputError("covers none of the span of the load", file=path)
    try:
        return as_output(series)
    except InputError as error:
        raise InputError(f"{error.cause} with --pv-column", file=path) from None


def _price_files(site: Site, arguments: list[str]) -> dict[str, str]:
    """The file for each market that the tariff follows. A lone file supplies a lone market."""
    needed, files = site.tariff.markets, {}
    for argument in arguments:
        market, _, path = argument.partition("=")
        if market in needed and path:
            files[market] = path
        elif len(arguments) == 1 and len(needed) <= 1:
            if not Path(argument).exists():
                raise InputError("cannot be read: No such file or directory", file=argument)
            files = dict.fromkeys(needed, argument)
        else:
            markets = " and ".join(needed) or "the tariff's markets, but it follows none"
            raise InputError(f"--prices {argument}: write MARKET=FILE for each of {markets}")
    for market in needed:
        if market not in files:
            raise InputError(f"the tariff follows market {market}; give its prices with --prices")
    return files


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2024-03-31") from None
