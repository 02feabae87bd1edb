"""What the rows above a table say of it: the unit, and the direction of the energy."""

import re
from collections.abc import Sequence
from itertools import pairwise

from stowatt.readers.context import Context
from stowatt.readers.table import vocabulary
from stowatt.readers.table.patterns import is_date, is_number
from stowatt.readers.text import fold, quoted, words
from stowatt.readers.units import Unit, find_unit

Row = Sequence[str]

_UNIT_WORDS = "uom|units?|measure|einheit|eenheid|unit[aeàé]|unidad"
# `UOM kWh` or `Usage (kWh)`, but never `12 W Main St` or `System size 5 kW`.
_UNIT_AT_THE_END = re.compile(rf"(?i)(?:^|[(\[]|\b(?:in|{_UNIT_WORDS}):? )([^\d(\[ ]+?)[)\]]?$")
_AMOUNT = re.compile(r"(?i)\d ?\S*[km]wh?\b|[km]wh?[)\]]?[ :=]+-?\d+(?:[.,]\d+)?(?:$| )")
_NOT_THE_VALUES = words(r"max\w*|peak|contract\w*|capacity|size|installed|subscribed|tari\w+")


def text_of(row: Row) -> str:
    return " ".join(filter(None, row))


def title_of(rows: Sequence[Row]) -> tuple[str, ...]:
    """Each row as one text. A row of names above a row of facts also gives each `name: fact`."""
    facts = [
        f"{name}: {fact}"
        for names, row in pairwise(rows)
        if sum(map(bool, names)) > 2 and not any(is_date(c) or is_number(c) for c in names)
        for name, fact in zip(names, row, strict=True)
        if name and fact
    ]
    return (*facts, *map(text_of, rows))


def heading_flow(title: Sequence[str]) -> vocabulary.Flow | None:
    """Only a short heading right above the header counts: `CSV export of ...` is no direction."""
    heading = fold(title[-1]) if title else ""
    if len(heading.split()) > 4 or re.search(r"\b(?:csv|data|daten|file|exported|date)\b", heading):
        return None
    return vocabulary.flow_of(heading)


def stated_direction(title: Sequence[str]) -> vocabulary.Flow | None:
    """As a title row such as `Direction: export` gives it."""
    stated = (t for t in title if re.match(r"\w*(?:direction|richtung)|grandeur metier", fold(t)))
    return vocabulary.flow_of(next(stated, ""))


def stated_unit(context: Context, title: Sequence[str]) -> Unit | None:
    """The one unit that the title rows give for the values, and not for an amount of their own."""
    stated = filter(None, map(_UNIT_AT_THE_END.search, title))
    if units := {unit for found in stated if (unit := find_unit(found[1]))}:
        return units.pop() if len(units) == 1 else None
    mentions = {
        unit: text
        for text in title
        if not _AMOUNT.search(text) and not _NOT_THE_VALUES.search(fold(text))
        if (unit := find_unit(text)) and (unit.name != "W" or re.search(r"[(\[]W[)\]]", text))
    }
    if len(mentions) != 1 or context.options.unit:
        return None
    [(unit, text)] = mentions.items()
    context.note(f"took the unit {unit.name} from the title {quoted(text)}")
    return unit
