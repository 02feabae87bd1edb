"""The options for files that a long command writes, checked before its work starts."""

import argparse
import os
from pathlib import Path

from stowatt import InputError
from stowatt.base.export import check_table_path


def add_file_arguments(parser: argparse.ArgumentParser, row: str) -> None:
    parser.add_argument("--report", metavar="F.html", type=Path, help="write a page with charts")
    parser.add_argument(
        "--export", metavar="FILE", type=Path, help=f"write a row for {row}, as .csv or .parquet"
    )


def check_files(args: argparse.Namespace, *more_tables: Path | None) -> None:
    tables = [path for path in (args.export, *more_tables) if path]
    for path in tables:
        check_table_path(path)
    prices = (name for text in args.prices for name in (text, text.partition("=")[2]) if name)
    taken = {Path(path).resolve() for path in (args.site, args.load, *prices)}
    for path in filter(None, [args.report, *tables]):
        if path.resolve() in taken:
            raise InputError("is named twice, and would be overwritten", file=path)
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError("cannot be written: name a file in a writable folder", file=path)
        taken.add(path.resolve())
