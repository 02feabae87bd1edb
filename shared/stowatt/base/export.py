"""Write results as CSV or Parquet."""

from pathlib import Path

import polars as pl

from stowatt.base.errors import InputError


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def to_csv(table: pl.DataFrame) -> str:
    """Text stays text in a spreadsheet, and numbers stay numbers. Times must be in UTC."""
    table = table.rename(spreadsheet_text)
    guarded = table.with_columns(
        column.replace({text: spreadsheet_text(text) for text in column.drop_nulls().unique()})
        for column in table.select(pl.col(pl.String))
    )
    return guarded.write_csv(datetime_format="%Y-%m-%dT%H:%M:%SZ")


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError("must end in .csv or .parquet", file=path)


def write_table(table: pl.DataFrame, path: Path) -> None:
    """The file's suffix chooses the format."""
    check_table_path(path)
    try:
        with path.open("wb") as file:
            if path.suffix.lower() == ".csv":
                file.write(to_csv(table).encode())
            else:
                table.write_parquet(file)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from error
