"""Which columns of a table tell the time, and what they say."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from stowatt.base.errors import InputError
from stowatt.base.timeline import Ints
from stowatt.readers.context import Context
from stowatt.readers.intervals import DAY
from stowatt.readers.joins import pick_columns
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table import vocabulary
from stowatt.readers.table.clock import stated_zone
from stowatt.readers.table.patterns import CLOCK, RANGE, is_clock, is_date, is_serial
from stowatt.readers.table.periods import find_counters
from stowatt.readers.table.stamps import ZONE_HOURS, Stamps, read_clocks, read_stamps
from stowatt.readers.table.table import Table, has_times
from stowatt.readers.text import fold, listed
from stowatt.readers.units import find_unit

_ZONE_CELL = re.compile(rf"(?i){'|'.join(ZONE_HOURS)}|(?:utc|gmt)?[-+]\d\d:?\d\d")
_DIGITS_CLOCK = r"\d?\d\.[0-5]\d|\d\d[0-5]\d"
_TIGHT_RANGE = rf"({CLOCK})-({CLOCK})$"


@dataclass(frozen=True)
class Source:
    """A date column, and the column with its time of day if that stands apart."""

    date: str
    clock: str | None = None

    @property
    def name(self) -> str:
        return f"{self.date} {self.clock}" if self.clock else self.date

    @property
    def marks(self) -> str | None:
        """`start` or `end`, if the header says which."""
        for name in map(fold, filter(None, (self.clock, self.date))):
            if vocabulary.START.search(name):
                return "start"
            if vocabulary.END.search(name):
                return "end"
        return None


@dataclass(frozen=True)
class TimeColumns:
    main: Source
    end: Source | None
    counters: tuple[str, ...]
    """Columns that number the hours or periods of a day, in place of a time."""
    durations: tuple[str, ...]
    zone: str | None
    names: frozenset[str]
    """Every column that is about time, and so holds no reading."""

    @classmethod
    def of(cls, context: Context, table: Table) -> Self:
        names = [name for name in table.cells.columns if table.samples[name]]

        def named(pattern: re.Pattern[str], cell: str) -> list[str]:
            fitting = (n for n in names if pattern.search(fold(n)) and not find_unit(n))
            return [name for name in fitting if table.mostly(name, re.compile(cell).fullmatch)]

        dates = [name for name in names if table.mostly(name, is_date)]
        dates = dates or [n for n in named(vocabulary.TIME, ".*") if table.mostly(n, is_serial)]
        durations = named(vocabulary.DURATION, r"(?i)(?:pt)?\d+ ?(?:m|min\w*)?")
        durations += [n for n in named(vocabulary.PERIOD, r"(?i)\d+ ?min\w*") if n not in durations]
        clocks = [n for n in names if n not in dates and table.mostly(n, is_clock)]
        if not clocks and not all(has_times(table, name) for name in dates):
            clocks = named(vocabulary.TIME, _DIGITS_CLOCK)
        counters = named(vocabulary.HOUR, r"\d\d?") + named(vocabulary.PERIOD, r"\d{1,3}")
        counters = [name for name in dict.fromkeys(counters) if name not in durations]
        zones = [name for name in names if table.mostly(name, _ZONE_CELL.fullmatch)]
        about_time = dates + clocks + counters + durations + zones
        dates, clocks, told_counters = _as_told(context, table, dates, clocks)
        sources = _sources(table, dates, clocks)
        if not sources:
            example = f"one of {listed(table.cells.columns)}"
            raise AmbiguityError("none of its columns clearly holds dates", "time_column", example)
        main = sources[0]
        ends = [s for s in sources if s.marks == "end" and _is_utc(s) == _is_utc(main)]
        if not main.clock and has_times(table, main.date):
            ends += [Source(main.date, name) for name in clocks if Source(name).marks == "end"]
        if told_counters or main.clock or has_times(table, main.date):
            counters = told_counters
        else:
            counters = find_counters(table, main.date, counters, about_time)
        return cls(
            main,
            next(iter(ends), None) if main.marks != "end" and not counters else None,
            tuple(counters),
            tuple(durations),
            next(iter(zones), None),
            frozenset(about_time + dates + clocks + counters),
        )

    @property
    def duration(self) -> str | None:
        return next(iter(self.durations), None)

    def keys(self, table: Table) -> pl.DataFrame:
        """The cells that together tell a row's time."""
        return table.cells.select(filter(None, (self.main.date, self.main.clock, *self.counters)))

    def read(self, context: Context, table: Table, order: str | None) -> tuple[Stamps, Ints | None]:
        """The main stamps, and each interval's length by the clock where the table gives it."""
        cells, tail = _split_range(table.cells[self.main.clock or self.main.date])
        if self.zone:
            cells = cells + " " + table.cells[self.zone]
        stamps = _stamps(context, table, self.main, cells, order)
        if self.end and tail is None:
            tail = table.cells[self.end.clock or self.end.date]
        if tail is None:
            return stamps, self._durations(table)
        if is_date(tail[0]) or is_serial(tail[0]):
            ends = read_stamps(context, tail, table.lines, order)
            seconds = ends.wall - stamps.wall - np.nan_to_num(ends.offsets - stamps.offsets)
        else:
            seconds = (read_clocks(tail, table.lines)[0] - stamps.seconds) % DAY
        # 00:00 to 00:14 is a quarter of an hour, with its last minute named.
        return stamps, (seconds + 60 * (seconds % 300 == 240)).astype(np.int64)

    def _durations(self, table: Table) -> Ints | None:
        if not self.duration:
            return None
        numbers = (
            table.cells[self.duration].str.extract(r"[0-9]{1,6}", 0).cast(pl.Int64).fill_null(0)
        )
        in_seconds = "sec" in self.duration.lower() or (numbers.to_numpy() % 300 == 0).all()
        return (numbers * (1 if in_seconds else 60)).to_numpy()


def _as_told(
    context: Context, table: Table, dates: list[str], clocks: list[str]
) -> tuple[list[str], list[str], list[str]]:
    """The columns of dates, of times of day and of periods, once the options have had their say."""
    options, columns = context.options, table.cells.columns
    dates, clocks, counters = _of_the_interval(dates), _of_the_interval(clocks), []
    if options.time_column:
        told = pick_columns(options.time_column, columns, "time_column")
        told = [name for name in told if table.samples[name]]
        dated = [n for n in told if table.mostly(n, is_date) or table.mostly(n, is_serial)]
        others = [name for name in told if name not in dated]
        counters = [
            n for n in others if all(map(re.compile(r"\d{1,3}").fullmatch, table.samples[n]))
        ]
        dates, clocks = dated or dates, [name for name in others if name not in counters] or clocks
    if options.period_column:
        counters = pick_columns(options.period_column, columns, "period_column")
        if dated := [name for name in counters if name in dates]:
            doubt = f"{listed(dated)} holds dates, and does not number periods"
            raise AmbiguityError(doubt, "period_column", f"one of {listed(columns)}")
    return dates, [] if counters else clocks, counters[:2]


def _of_the_interval(names: list[str]) -> list[str]:
    others = (vocabulary.NOT_THE_INTERVAL, vocabulary.METER, vocabulary.DURATION)
    return [name for name in names if not any(o.search(fold(name)) for o in others)] or names


def _is_utc(source: Source) -> bool:
    return str(stated_zone(source.name)) == "UTC"


def _sources(table: Table, dates: list[str], clocks: list[str]) -> list[Source]:
    """Each way to tell the time, best first: starts before ends, and then absolute before local."""
    columns = table.cells.columns
    bare = [name for name in dates if not has_times(table, name)]
    sources = [Source(name) for name in dates if name not in bare]
    for clock in clocks if bare else ():
        before = [name for name in bare if columns.index(name) < columns.index(clock)]
        alike = [name for name in bare if Source(name).marks == Source(clock).marks]
        fitting = [name for name in before if name in alike] or alike or before or bare
        sources.append(Source(fitting[-1], clock))

    def rank(source: Source) -> tuple[bool, bool]:
        absolute = re.search(
            r"(?i)(?:z|:\d\d ?[-+]\d\d:?\d\d|^1\d{9,})$", table.samples[source.date][0]
        )
        return source.marks == "end", not (absolute or _is_utc(source))

    return sorted(sources or map(Source, bare), key=rank)


def _split_range(cells: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    # 00:00-00:15 is a range, but in 00:00-08:00 the second part is an offset that never changes.
    tails = cells.head(200).str.extract(_TIGHT_RANGE, 2)
    if tails.null_count() == 0 and tails.n_unique() > min(2, max(len(tails) - 1, 1)):
        cells = cells.str.replace(_TIGHT_RANGE, "$1 - $2")
    if not re.search(rf"\d:\d\d.*{RANGE}.*\d", cells[0]):
        return cells, None
    parts = cells.str.replace(RANGE, "\n").str.split_exact("\n", 1).struct.unnest().fill_null("")
    return parts.to_series(0), parts.to_series(1)


def _stamps(
    context: Context, table: Table, source: Source, cells: pl.Series, order: str | None
) -> Stamps:
    if not source.clock:
        return read_stamps(context, cells, table.lines, order)
    if (empty := (table.cells[source.clock] == "").to_numpy()).any():
        raise InputError("the time is empty", line=int(table.lines[empty.argmax()]))
    seconds, offsets = read_clocks(cells, table.lines)
    dates = read_stamps(context, table.cells[source.date], table.lines, order)
    return replace(dates, seconds=seconds, offsets=offsets)
