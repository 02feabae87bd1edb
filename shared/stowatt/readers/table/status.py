"""Columns that say whether a reading is valid, estimated or missing."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from stowatt.base.timeline import Floats
from stowatt.readers.context import Context
from stowatt.readers.intervals import Rows
from stowatt.readers.joins import pick_columns
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.numbers import marks_of_missing
from stowatt.readers.table.patterns import MISSING, is_clock, is_date, is_number
from stowatt.readers.table.table import Table
from stowatt.readers.table.vocabulary import TARIFF_TIME, flow_of
from stowatt.readers.text import fold, listed, quoted, words
from stowatt.readers.units import find_unit

Status = Literal["zero", "estimated", "invalid", "valid"]

_MOST_STATUSES = 30
_VALID = r"(?:is)?valid[eoa]?|gultig|geldig|giltig|gyldig|platn[aey]"
_NAME = words(
    r"\w*status|statut|stato|estado|qualit\w+|kvalit\w+|kwaliteit|calidad|laatu|flags?|"
    r"validat\w+|validity|(?:in|un)?(?:valid|gultig)|(?:is)?missing|estimated actual|obtencion|"
    rf"stav|jakosc|statusz|{_VALID}"
)
_CLOCK_FLAG = words(r"dst\w*|repeated|summer|peak|holiday|weekend")
_MEANINGS: dict[Status, re.Pattern[str]] = {
    "zero": words(r"(?:no|zero|geen|kein|pas de|aucune|sin) (?:consu|conso|usage|verbr|injec)\w*"),
    "estimated": words(
        r"\w*estim\w+|^e(?:st)?$|substitut\w+|interpol\w+|calculated|provisional|geschat\w*|"
        r"ersatz\w*|berechnet|stimat\w+|arvio\w*|beregnet|beraknad"
    ),
    "invalid": words(
        rf"(?:in|un|on|o|u|ne|not |non |no |nicht |niet )(?:{_VALID})|(?<!not )(?:is)?missing|"
        r"unavailable|not available|"
        r"(?:no|geen|keine|pas de|sin) (?:data|daten|gegevens|donnees|datos|read\w*)|"
        r"(?<!no )(?:error|fault)|faulty|failed|bad|rejected|unusable|fehl(?:t|end\w*|erhaft)|"
        r"gestort|ontbre\w+|manquante?|mancante|puuttu\w+|mangler|saknas|brak|neznam\w+"
    ),
    "valid": words(
        rf"{_VALID}|^(?:a|r|val|read|l1)$|validated|ok|good|actual|real|reel+e?|measured|metered|"
        r"final|gemessen|wahrer wert|uitgelezen|gevalideerd|mitattu|malt|no (?:error|fault)"
    ),
}
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1", "ja", "oui", "si", "wahr"), True),
    **dict.fromkeys(("false", "no", "n", "0", "nein", "nee", "nej", "nei", "non", "falsch"), False),
}


def status_columns(context: Context, table: Table) -> list[str]:
    """By the option, by their names, or because they hold nothing but known statuses."""
    if wanted := context.options.status_column:
        if wanted.lower() == "none":
            return []
        return pick_columns(wanted, table.cells.columns, "status_column")
    return [name for name in table.cells.columns if _is_status(table, name)]


def heed_status(context: Context, table: Table, name: str, values: Floats) -> Floats:
    """`values` without those that the column `name` marks invalid, and with its stated zeros."""
    cells, meanings = table.cells[name], _meanings(context, table, name)

    def marked(status: Status | None) -> tuple[str, np.ndarray]:
        labels = [label for label, meaning in meanings.items() if meaning == status]
        return listed(labels, 5), cells.is_in(labels).to_numpy()

    known = ~np.isnan(values)
    (zero, is_zero), (invalid, is_invalid) = marked("zero"), marked("invalid")
    if count := (is_zero & ~known).sum():
        context.note(f"{count} empty reading(s) are marked {zero}, and were read as zero")
    if count := (is_invalid & known).sum():
        context.note(f"{count} reading(s) are marked {invalid}, and are missing")
    if count := (marked("estimated")[1] & known).sum():
        context.note(f"{count} reading(s) are marked as estimates, and were kept")
    unknown = [label for label, meaning in meanings.items() if meaning is None]
    if unknown and cells.n_unique() > 1:
        _check_unknown(context, cells, unknown[:_MOST_STATUSES], values)
    return np.where(is_invalid, np.nan, np.where(is_zero & ~known, 0.0, values))


def note_labelled_zeros(context: Context, table: Table, values: Floats) -> None:
    """A status column in words that no list has still shows itself: it labels just the zeros."""
    zero = values == 0
    if context.options.status_column or not zero.any():
        return
    for name in table.cells.columns:
        label = table.cells[name][int(zero.argmax())]
        if is_number(label) or is_date(label) or is_clock(label):
            continue
        if (table.cells[name].filter(zero) != label).any():
            continue
        is_channel = flow_of(label) or TARIFF_TIME.search(fold(f"{name} {label}"))
        others = table.cells[name].filter(np.nan_to_num(values) != 0)
        if label and not is_channel and len(others) and not (others == label).any():
            context.note(
                f"the {zero.sum()} reading(s) of zero, and no others, have {quoted(label)} under "
                f"{quoted(name)}; they were kept, so if that means missing, name the status column"
            )


def without_replaced_estimates(context: Context, table: Table, name: str, rows: Rows) -> Rows:
    """An estimate gives way to a measurement of the same interval."""
    labels = [label for label, m in _meanings(context, table, name).items() if m == "estimated"]
    if not labels or rows.lines is None:
        return rows
    estimated = np.isin(rows.lines, table.lines[table.cells[name].is_in(labels).to_numpy()])
    replaced = estimated & np.isin(rows.times, rows.times[~estimated & ~np.isnan(rows.values)])
    if replaced.any():
        context.note(f"{replaced.sum()} estimate(s) gave way to a measurement of the same time")
    return replace(rows, values=np.where(replaced, np.nan, rows.values))


def _is_status(table: Table, name: str) -> bool:
    sample, folded = table.samples[name], fold(name)
    if not sample or find_unit(name) or _CLOCK_FLAG.search(folded) or is_date(sample[0]):
        return False
    named = bool(_NAME.search(folded))
    if not (named or _meaning(name, sample[0])) or table.cells[name].n_unique() > _MOST_STATUSES:
        return False
    unknown = [label for label in table.labels(name) if not _meaning(name, label)]
    is_reading = any(
        flow_of(cell) or (is_number(cell) and not cell.isdecimal()) for cell in unknown
    )
    return not is_reading if named else not unknown


def _meanings(context: Context, table: Table, name: str) -> dict[str, Status | None]:
    told = marks_of_missing(context)
    labels = table.labels(name)[:1000]
    return {
        label: "invalid" if label.lower() in told else _meaning(name, label) for label in labels
    }


def _meaning(name: str, label: str) -> Status | None:
    folded = fold(label)
    if label.lower() in MISSING:
        return "valid"
    if folded in _TRUTH:
        # As under `Is missing` or `Valid`.
        claim = _meaning("", name) if name and len(fold(name).split()) < 3 else None
        if claim == "valid" and re.search(_VALID, fold(name)):
            return "valid" if _TRUTH[folded] else "invalid"
        if claim == "invalid":
            return "invalid" if _TRUTH[folded] else "valid"
        return None
    return next((status for status, found in _MEANINGS.items() if found.search(folded)), None)


def _check_unknown(context: Context, cells: pl.Series, labels: list[str], values: Floats) -> None:
    """A status under which every reading is zero, unlike the others, may well mean `missing`."""
    for label in labels:
        marked = (cells == label).to_numpy()
        own, others = values[marked & ~np.isnan(values)], values[~marked & ~np.isnan(values)]
        if len(own) > 2 and not own.any() and 2 * np.count_nonzero(others) > len(others):
            doubt = (
                f"all {len(own)} readings with {quoted(label)} under {quoted(cells.name)} are "
                "zero, so they may be missing"
            )
            marks = " + ".join(filter(None, (context.options.missing, label)))
            example = "that status; if they are true zeros, give the status column as none"
            raise AmbiguityError(doubt, "missing", example, answer=marks)
    context.note(f"kept the readings with {listed(labels, 5)} under {quoted(cells.name)}")
