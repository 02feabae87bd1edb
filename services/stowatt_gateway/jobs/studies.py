"""What a job is given, and the two kinds of study."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import cast

from stowatt.backtest.comparison import Comparison, compare
from stowatt.backtest.foresight import Foresight
from stowatt.base.errors import InputError
from stowatt.base.plugins import PluginChoice
from stowatt.base.series import PriceSeries, Series
from stowatt.problem.span import shared_timeline
from stowatt.readers import Kind, ReadOptions, parse_file
from stowatt.site import Site
from stowatt.sizing import Sizing, SizingRequest, size

MOST_INTERVALS = 600_000
"""Over five years at five minutes. It bounds a job's memory."""


@dataclass(frozen=True)
class File:
    name: str
    deflated: bytes
    options: ReadOptions


@dataclass(frozen=True)
class Contest:
    strategies: tuple[PluginChoice | str, ...]
    foresight: Foresight


@dataclass(frozen=True)
class Study:
    question: SizingRequest | Contest
    site: Site
    load: File | Series
    prices: Mapping[str, File | Series]
    start: date | None
    end: date | None

    def run(self, progress: Callable[[float], None]) -> tuple[Sizing | Comparison, list[str]]:
        """The answer, and the readers' notes on the files."""
        notes: list[str] = []

        def read(source: File | Series, kind: Kind, market: str | None = None) -> Series:
            if isinstance(source, Series):
                return source
            given = source.options
            defaults = {
                "timezone": given.timezone or self.site.timezone,
                "market": given.market or market,
            }
            data, options = zlib.decompress(source.deflated), given.model_copy(update=defaults)
            reading = parse_file(data, source.name, options, kind=kind)
            notes.extend(f"{source.name}: {note}" for note in reading.notes)
            return reading.series

        markets = {
            market: cast(PriceSeries, read(source, "prices", market))
            for market, source in self.prices.items()
        }
        load = read(self.load, "load")
        timeline = shared_timeline(self.site, markets, load, self.start, self.end)
        if timeline.count > MOST_INTERVALS:
            raise InputError(
                f"the span has {timeline.count:,} intervals, and a job takes {MOST_INTERVALS:,}; "
                "shorten it with `from` and `to`"
            )
        given, question = (self.site, markets, load, timeline), self.question
        if isinstance(question, SizingRequest):
            return size(*given, question, progress), notes
        return compare(*given, question.strategies, question.foresight, progress).comparison, notes
