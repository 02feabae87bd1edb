"""`stowatt read`: how a price or meter file is understood."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from stowatt import InputError, PriceSeries, Series
from stowatt.base.timeline import to_text
from stowatt.readers import AmbiguityError, Reading, read_file, save_options
from stowatt_cli.file_options import add_file_options, given_options, refusal
from stowatt_cli.inputs import add_json_argument
from stowatt_cli.output import figure, print_json, print_table

_GAPS_SHOWN = 3
_ROWS_AT_EACH_END = 3


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a price or meter file")
    add_json_argument(parser)
    parser.add_argument(
        "--save-options",
        metavar="FILE",
        type=Path,
        help="once the file is read, save the options as YAML, or as JSON if FILE ends in .json",
    )
    add_file_options(parser, "needed only where the file leaves the matter open")


def run(args: argparse.Namespace) -> None:
    options = given_options(args)
    try:
        reading = read_file(args.file, options)
    except AmbiguityError as error:
        raise refusal(args, {"": error}) from error
    if args.save_options:
        if args.save_options.exists() and args.save_options.samefile(args.file):
            raise InputError("--save-options: that would overwrite the file that was read")
        save_options(options, args.save_options)
    if args.json:
        print_json(_document(reading))
        return
    for label, text in _summary(reading).items():
        print(f"{label:<10} {text}")
    print()
    _print_ends(reading.series)
    for note in reading.notes:
        print(f"Note: {note}")


def _document(reading: Reading) -> dict[str, Any]:
    series = reading.series
    starts = np.datetime_as_string(series.starts.astype("datetime64[s]"), timezone="UTC")
    rows = zip(starts.tolist(), series.minutes.tolist(), series.values.tolist(), strict=True)
    return {
        "kind": reading.kind,
        "format": reading.format,
        "column": reading.column,
        "file_unit": reading.unit,
        "unit": _unit(series),
        "currency": series.currency if isinstance(series, PriceSeries) else None,
        "timezone": reading.timezone,
        "start": to_text(series.start),
        "end": to_text(series.end),
        "gaps": series.gaps(),
        "notes": reading.notes,
        "intervals": [
            {"start": start, "minutes": minutes, "value": value} for start, minutes, value in rows
        ],
    }


def _summary(reading: Reading) -> dict[str, str]:
    series = reading.series
    steps = np.unique(series.minutes, return_counts=True)
    lines = {
        "Kind": reading.kind,
        "Format": reading.format,
        "Column": reading.column,
        "Unit": f"{reading.unit}, read as {_unit(series)}",
        "Time zone": reading.timezone,
        "Step": ", ".join(f"{count:,} × {step} min" for step, count in zip(*steps, strict=True)),
        "Span": f"{to_text(series.start)} to {to_text(series.end)}",
        "Gaps": _describe_gaps(series.gaps()),
        "Values": _describe_values(series),
    }
    return {label: text for label, text in lines.items() if text}


def _unit(series: Series) -> str:
    return f"{series.currency}/kWh" if isinstance(series, PriceSeries) else "kW"


def _digits(series: Series) -> int:
    return 5 if isinstance(series, PriceSeries) else 3


def _describe_gaps(gaps: list[dict[str, Any]]) -> str:
    if not gaps:
        return "none"
    missing = sum(gap["missing"] for gap in gaps)
    shown = ", ".join(gap["start"] for gap in gaps[:_GAPS_SHOWN])
    more = ", ..." if gaps[_GAPS_SHOWN:] else ""
    return f"{missing:,} interval(s) missing in {len(gaps):,} gap(s), from {shown}{more}"


def _describe_values(series: Series) -> str:
    figures = {
        "mean": np.average(series.values, weights=series.minutes),
        "min": series.values.min(),
        "max": series.values.max(),
    }
    text = ", ".join(f"{name} {figure(value, _digits(series))}" for name, value in figures.items())
    if isinstance(series, PriceSeries):
        return text
    return f"{text}; net {figure(float(series.values @ series.minutes) / 60, 3)} kWh"


def _print_ends(series: Series) -> None:
    indexes = range(len(series))
    rows = [
        (
            to_text(series.starts[at]),
            str(series.minutes[at]),
            figure(series.values[at], _digits(series)),
        )
        for at in sorted({*indexes[:_ROWS_AT_EACH_END], *indexes[-_ROWS_AT_EACH_END:]})
    ]
    if len(rows) < len(series):
        rows.insert(_ROWS_AT_EACH_END, ("...", "", ""))
    print_table(("start", "minutes", _unit(series)), rows)
