"""Which of a table's columns of values are the ones wanted."""

from collections.abc import Callable
from dataclasses import replace

from stowatt.readers.areas import area_of, same_area
from stowatt.readers.context import Context, matches
from stowatt.readers.joins import named_channels
from stowatt.readers.options import AmbiguityError, NoDataError
from stowatt.readers.reading import Kind
from stowatt.readers.table import vocabulary
from stowatt.readers.table.layouts import Layout
from stowatt.readers.table.siblings import finest, net_columns, parts_of_the_load, registers_in_turn
from stowatt.readers.table.value_columns import Values, is_other_quantity
from stowatt.readers.text import fold, listed, words
from stowatt.readers.units import names_a_price, require_unit

_OTHER_FUEL = words(r"^gas|gas (?:usage|consum\w+|verbruik)")
_NET_PAIRS = (
    {"import", "export"},
    {"consumption", "export"},
    {"consumption", "generation"},
    {None, "export"},
)


def choose_values(context: Context, found: list[Values], layout: Layout) -> list[Values]:
    """One column of prices, or the columns that add up to the net load."""
    if not found:
        raise NoDataError("holds times, but no numbers beside them")
    by_name = {values.name: values for values in found}
    if context.column and _names_the_whole_table(context.column, found):
        context.column = None
    if named := named_channels(
        context,
        list(by_name),
        "columns of numbers",
        lambda name: vocabulary.is_outward(by_name[name].flow),
    ):
        return [replace(by_name[n], flow="export" if out else "import") for n, out in named.items()]
    likely = finest(context, _likely(context, found))
    names = [values.name for values in likely]
    kinds = {_kind(context, values) for values in likely}
    if "prices" not in kinds and (net := _net(context, likely)):
        return net
    joined = [] if "prices" in kinds else parts_of_the_load(_once_each(likely))
    if kinds == {"load"} or joined or ("prices" not in kinds and any(v.flow for v in likely)):
        answer = " + ".join(values.name for values in joined)
        example = f"one of {listed(names)}, or several joined by +"
        if joined:
            example = f"probably {answer!r}, which joins them; or else one of {listed(names)}"
        doubt = f"holds {len(names)} columns of values"
        raise AmbiguityError(
            doubt, "column", example, answer=answer or None, trial=answer or names[0]
        )
    default = (name for name in names if layout.column and fold(name).startswith(layout.column))
    what = "price columns" if kinds == {"prices"} else "columns of values"
    return [by_name[context.choose(names, what, next(default, None))]]


def _kind(context: Context, values: Values) -> Kind | None:
    if values.unit:
        return values.unit.kind
    if context.options.unit:
        return require_unit(context.options.unit).kind
    return context.kind or ("prices" if names_a_price(values.name) else None)


def _names_the_whole_table(wanted: str, found: list[Values]) -> bool:
    """ENTSO-E's older layout names its area in a header cell with nothing under it."""
    areas = [name for name in found[0].table.cells.columns if fold(name).startswith("bzn ")]
    is_area = any(same_area(name, wanted) for name in areas)
    return is_area and not matches(wanted, [values.name for values in found])


def _likely(context: Context, found: list[Values]) -> list[Values]:
    """Columns that state a unit, of the kind asked for, come before any others."""
    kind = require_unit(context.options.unit).kind if context.options.unit else context.kind
    found = [values for values in found if not _OTHER_FUEL.search(fold(values.name))] or found
    with_unit = [values for values in found if values.unit]
    of_the_kind = [values for values in with_unit if values.unit and values.unit.kind == kind]
    unknown = [v for v in found if not v.unit and not is_other_quantity(v.column)]
    if context.options.unit and not of_the_kind:
        with_unit = []
    likely = of_the_kind or with_unit or unknown or found
    # An `Export` beside `Import (kWh)` must not be passed over for want of a unit.
    if of_the_kind or with_unit:
        is_load = likely[0].unit and likely[0].unit.kind == "load"
        likely = likely + [v for v in unknown if is_load and vocabulary.is_outward(v.flow)]
    for name in found[0].table.cells.columns:
        if fold(name).startswith("bzn ") and area_of(name):
            context.check_market(name)
    return likely


def _net(context: Context, found: list[Values]) -> list[Values] | None:
    """The columns that clearly give the net load, if some do."""
    kept = _once_each(found)
    flows = [values.flow for values in kept]
    if flows.count("import") == flows.count("export") == 1 and None not in flows:
        kept = [values for values in kept if values.flow in ("import", "export")]
    elif flows.count("net") == 1:
        kept = net_columns(context, kept)
    elif len(kept) > 1 and not (len(kept) == 2 and set(flows) in _NET_PAIRS):
        # A channel whose direction is unknown may be a part too, so it must not be passed over.
        unknown = [values for values in kept if not values.flow]
        kept = parts_of_the_load(kept)
        if not kept or set(unknown) - set(kept) or not registers_in_turn(context, kept):
            return None
        context.note(f"joined {listed(values.name for values in kept)}, which take turns")
    if others := [values.name for values in found if values not in kept]:
        context.note(f"read {listed(values.name for values in kept)}, and not {listed(others)}")
    return kept


def _once_each(found: list[Values]) -> list[Values]:
    """One flow may come in several forms. Energy beats power, which may be the interval's peak."""
    kept = _prefer(found, lambda values: vocabulary.register_hint(values.name) != "register")
    return _prefer(kept, lambda values: bool(values.unit and values.unit.measures == "energy"))


def _prefer(found: list[Values], is_better: Callable[[Values], bool]) -> list[Values]:
    """Only the better columns, unless that would lose a direction."""
    better = [values for values in found if is_better(values)]
    flows = {None, *(values.flow for values in better)}
    return better if better and all(values.flow in flows for values in found) else found
