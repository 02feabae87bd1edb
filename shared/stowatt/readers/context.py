"""One reading in progress: what the user asked for, and what they should be told."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from stowatt.readers.areas import area_of, same_area
from stowatt.readers.options import AmbiguityError, ReadOptions
from stowatt.readers.reading import Kind
from stowatt.readers.text import fold, listed, quoted

_SIGNED = re.compile(r"(?<![^\W_])(?:[a-z][-+]|[-+][a-z])(?![^\W_])", re.IGNORECASE)


@dataclass
class Context:
    options: ReadOptions
    kind: Kind | None = None
    expects_generation: bool = field(default=False, kw_only=True)
    """The file is to hold a solar plant's output, so that is nothing to remark on."""
    notes: list[str] = field(default_factory=list)
    column: str | None = field(init=False)
    """The `column` option, unless it has served to pick a meter or an area of rows."""
    meter: str | None = field(init=False)
    """The `meter` option, until it has picked one."""

    def __post_init__(self) -> None:
        self.column, self.meter = self.options.column, self.options.meter

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def choose(self, names: Sequence[str], what: str, default: str | None = None) -> str:
        """One of several columns or areas: by `column`, else by `market`, else the default."""
        if self.column:
            return pick(self.column, names, what, "column")
        market = self.options.market
        found = [name for name in names if market and same_area(name, market)]
        if len(found) == 1:
            return found[0]
        if len(names) == 1:
            self.check_market(names[0])
            return names[0]
        if default is None or (market and area_of(market) and area_of(default)):
            raise several(names, what, "column")
        self.note(f"read {quoted(default)}, the default of {len(names)} {what}")
        return default

    def choose_rows(self, names: Sequence[str], what: str) -> str:
        """One of several meters or areas. `column` serves too, where it clearly names one."""
        if wanted := self.meter:
            self.meter = None
            return pick(wanted, names, what, "meter")
        if self.column and len(found := matches(self.column, names, parts=False)) == 1:
            self.column = None
            return found[0]
        market = self.options.market
        if len(found := [name for name in names if market and same_area(name, market)]) == 1:
            return found[0]
        if len(names) > 1:
            raise several(names, what, "column" if what == "areas" else "meter")
        self.check_market(names[0])
        return names[0]

    def check_market(self, name: str) -> None:
        held, wanted = area_of(name), area_of(self.options.market or "")
        if held and wanted and held != wanted:
            self.note(f"these are prices for {held}, but the market is {self.options.market}")


def matches(wanted: str, names: Sequence[str], *, parts: bool = True) -> list[str]:
    """The names that fit best: exactly, but for spelling, as an area, by words, or in part."""
    folded = fold(wanted)
    # Folding drops the sign, which is all that tells A+ from A-.
    # An area's code may end like one, as Finland's does in -U.
    signs = set() if area_of(wanted) else set(_SIGNED.findall(wanted.lower()))
    names = [name for name in names if signs <= set(_SIGNED.findall(name.lower()))]
    # An area is compared without what follows its unit, which in another name may be what counts.
    may_be_area = bool(area_of(wanted)) or not re.search(r"[])].", wanted)
    is_telling = len(folded) > 2 or not folded.isascii()
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: fold(name) == folded != "",
        lambda name: may_be_area and same_area(name, wanted),
        lambda name: f" {folded} " in f" {fold(name)} ",
        lambda name: parts and is_telling and folded in fold(name),
    ]
    return next(filter(None, ([name for name in names if test(name)] for test in tests)), [])


def pick(wanted: str, names: Sequence[str], what: str, option: str) -> str:
    found = matches(wanted, names)
    if len(found) == 1:
        return found[0]
    doubt = f"{quoted(wanted)} matches {'several' if found else 'none'} of its {what}"
    raise AmbiguityError(doubt, option, f"one of {listed(found or names)}")


def several(names: Sequence[str], what: str, option: str) -> AmbiguityError:
    """Any meter or area is read rightly, so the first is offered. A column may be anything."""
    doubt, example = f"holds {len(names)} {what}", f"one of {listed(names)}"
    answer = None if option == "column" and what != "areas" else names[0]
    return AmbiguityError(doubt, option, example, answer=answer, trial=names[0])
