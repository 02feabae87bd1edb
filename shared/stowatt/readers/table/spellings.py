"""Rewrite the times that a sheet spells in an unusual way, so that the rest can read them."""

import re
from dataclasses import replace

import polars as pl

from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.patterns import DATE
from stowatt.readers.table.sheet import Sheet
from stowatt.readers.text import quoted

_DATE_PARTS = (("Date", "-", ("year", "month", "day")), ("Time", ":", ("hour", "minute")))
_HOUR_RANGE = rf"^((?:{DATE}),? +)?(?i:[a-z]{{1,4}}\.? ?)?(\d\d?) ?[-–] ?(\d\d?)(?i: ?h| uhr)?$"
_CODES = {
    "Y": ("year", "[0-9]{4}"),
    "y": ("year", "[0-9]{2}"),
    "m": ("month", "[0-9]{1,2}"),
    "b": ("month", r"\pL+"),
    "B": ("month", r"\pL+"),
    "d": ("day", "[0-9]{1,2}"),
    "H": ("hour", "[0-9]{1,2}"),
    "I": ("hour", "[0-9]{1,2}"),
    "M": ("minute", "[0-9]{1,2}"),
    "S": ("second", "[0-9]{1,2}"),
    "f": ("fraction", "[0-9]+"),
    "p": ("half", "[ap]m"),
    "z": ("offset", "z|[-+][0-9]{2}(?::?[0-9]{2})?"),
    "Z": ("zone", "[a-z]{1,4}"),
    "a": ("weekday", r"\pL+"),
    "A": ("weekday", r"\pL+"),
}


def with_whole_dates(sheet: Sheet) -> Sheet:
    """Join columns of year, month and day into a date, and of hour and minute into a time."""
    cells = sheet.cells
    for row in sheet.head[:20]:
        column = dict(zip(map(str.lower, row), cells.columns, strict=True))
        if not column.keys() >= {"year", "month", "day"} or column.keys() & {"date", "timestamp"}:
            continue
        for name, separator, parts in _DATE_PARTS:
            if column.keys() >= set(parts):
                first, *others = (column[part] for part in parts)
                joined = pl.concat_str(pl.col(first, *others).str.zfill(2), separator=separator)
                is_header = pl.col(first).str.to_lowercase() == parts[0]
                whole = pl.when(is_header).then(pl.lit(name)).otherwise(joined)
                cells = cells.with_columns(whole.alias(first)).drop(others)
        return replace(sheet, cells=cells)
    return sheet


def with_hour_ranges(sheet: Sheet) -> Sheet:
    """`Kl. 00-01` as `00:00 - 01:00`. Left alone, `-01` would pass for an offset from UTC."""
    pattern, rewritten = re.compile(_HOUR_RANGE), []
    for at, name in enumerate(sheet.cells.columns[:30]):
        ranges = [found for row in sheet.head if (found := pattern.match(row[at]))]
        hours = {found[2] for found in ranges if (int(found[3]) - int(found[2])) % 24 == 1}
        if len(hours) > 1 and 2 * len(hours) > len({found[2] for found in ranges}):
            rewritten.append(pl.col(name).str.replace(_HOUR_RANGE, "${1}${2}:00 - ${3}:00"))
    return replace(sheet, cells=sheet.cells.with_columns(rewritten)) if rewritten else sheet


def with_iso_times(sheet: Sheet, spelling: str, places: list[int]) -> Sheet:
    """Times in the format `spelling`: in the columns at `places` together, or else in any one."""
    pattern, cells = _pattern(spelling), sheet.cells
    names = [cells.columns[at] for at in places]
    for group in ([names] if names else []), [[name] for name in names or cells.columns[:30]]:
        for first, *others in group:
            text = cells.select(pl.concat_str(first, *others, separator=" ")).to_series()
            if not text.head(len(sheet.head)).str.contains(pattern).any():
                continue
            iso = _iso(text.str.extract_groups(pattern).struct.unnest())
            emptied = (cells[name].set(iso.is_not_null(), "") for name in others)
            cells = cells.with_columns(iso.fill_null(cells[first]).alias(first), *emptied)
        if cells is not sheet.cells:
            return replace(sheet, cells=cells)
    row = sheet.head[-1]
    sample = " ".join(row[at] for at in places) or " ".join(row)
    doubt = f"{quoted(spelling)} fits none of its times, such as that in {quoted(sample)}"
    raise AmbiguityError(doubt, "time_format", "with the time column named, if it is several")


def _pattern(spelling: str) -> str:
    """A part that comes again, as the end of a range does, is passed over."""
    pattern, seen = "", set()
    for code, sign in re.findall(r"%([^%])|%?(.)", " ".join(spelling.split())):
        if code:
            part, digits = _CODES[code]
            pattern += f"(?:{digits})" if part in seen else f"(?P<{part}>{digits})"
            seen.add(part)
        else:
            pattern += " +" if sign == " " else rf"\x{{{ord(sign):x}}}"
    return f"(?i)^{pattern}$"


def _iso(parts: pl.DataFrame) -> pl.Series:
    def part(name: str, usual: str = "") -> pl.Expr:
        return pl.col(name) if name in parts.columns else pl.lit(usual)

    century = pl.when(part("year").str.len_chars() == 2).then(pl.lit("20")).otherwise(pl.lit(""))
    text = pl.format("{}{}-{}-{}", century, part("year"), part("month"), part("day"))
    if "hour" in parts.columns:
        minute, second = (part(name, "0").str.zfill(2) for name in ("minute", "second"))
        zone = pl.concat_str(part("half"), part("zone"), part("offset"), separator=" ")
        text = pl.format("{} {}:{}:{} {}", text, part("hour"), minute, second, zone)
    return parts.select(text.str.replace_all(" +", " ").str.strip_chars()).to_series()
