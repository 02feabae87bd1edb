"""Options that name several columns or channels, joined by `+`."""

import re
from collections.abc import Callable, Sequence

from stowatt.readers.context import Context, pick
from stowatt.readers.options import AmbiguityError
from stowatt.readers.text import listed, quoted


def split_names(wanted: str, names: Sequence[str]) -> list[str]:
    """The parts of an option. A `+` that belongs to a name, as in `A+ (kWh)`, joins nothing."""
    wanted = wanted.strip()
    for name in sorted(filter(None, names), key=len, reverse=True):
        if wanted.casefold().startswith(name.casefold()):
            rest = wanted[len(name) :].strip()
            if not rest:
                return [name]
            if re.match(r"\+\s*[^\s+(\[]|\+\s+\+", rest):
                return [name, *split_names(rest[1:], names)]
    first, *others = re.split(r"\s\+\s", wanted, maxsplit=1)
    if not others and not any(wanted.casefold() in name.casefold() for name in names):
        first, *others = re.split(r"(?<=.)\+(?=\s*[^\s+(\[])", wanted, maxsplit=1)
    return [first.strip(), *(split_names(others[0], names) if others else ())]


def pick_several(wanted: str, names: Sequence[str], what: str, option: str) -> list[str]:
    parts = split_names(wanted, names)
    return list(dict.fromkeys(pick(part, names, what, option) for part in parts))


def pick_columns(wanted: str, names: Sequence[str], option: str) -> list[str]:
    """Columns by name, or by their place counted from 1."""

    def column(part: str) -> str:
        place = re.fullmatch(r"(?:column )?([1-9][0-9]{0,3})", part)
        if place and part not in names and int(place[1]) <= len(names):
            return names[int(place[1]) - 1]
        return pick(part, names, "columns", option)

    return list(dict.fromkeys(map(column, split_names(wanted, names))))


def named_channels(
    context: Context, names: Sequence[str], what: str, is_outward: Callable[[str], bool]
) -> dict[str, bool]:
    """The channels that the options name, and whether each is subtracted from the load."""

    def picked(wanted: str | None, option: str) -> list[str]:
        return pick_several(wanted, names, what, option) if wanted else []

    imports = picked(context.options.import_column, "import_column")
    exports = picked(context.options.export_column, "export_column")
    if both := [name for name in imports if name in exports]:
        doubt = f"{quoted(both[0])} is named as import and as export"
        raise AmbiguityError(doubt, "export_column", f"one of {listed(names)}")
    named = {name: is_outward(name) for name in picked(context.column, "column")}
    if len(named) > 1 and not (imports or exports):
        subtracted = [name for name in named if named[name]]
        added = [name for name in named if not named[name]]
        context.note(f"added {listed(added) or 'none'}; subtracted {listed(subtracted) or 'none'}")
    return named | dict.fromkeys(imports, False) | dict.fromkeys(exports, True)
