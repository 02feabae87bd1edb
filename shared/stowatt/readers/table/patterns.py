"""What a cell looks like. The patterns suit both Python's and polars' regular expressions."""

import re

MONTHS = (
    "jan|jän|gen|ene",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mei|mag|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-zäéû]*"
_DAY = r"[0-9]{1,2}(?:st|nd|rd|th)?"
_YEAR = r"(?:[0-9]{4}|[0-9]{2})"
DATE = "(?i:{})".format(
    "|".join(
        (
            r"[0-9]{4}[-/.年년] ?[0-9]{1,2}[-/.月월] ?[0-9]{1,2}[.日일]?",
            rf"[0-9]{{1,2}}[-/.] ?[0-9]{{1,2}}[-/.] ?{_YEAR}",
            rf"[0-9]{{4}}[-/ ]{_MONTH}[-/ ][0-9]{{1,2}}",
            rf"{_DAY}[-/. ]*{_MONTH}[-/., ]*{_YEAR}",
            rf"{_MONTH}[-/. ]+{_DAY}[-/, ]+{_YEAR}",
            r"^(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9]",
        )
    )
)
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_ZONE = r"(?: ?\(?(?P<zone>[a-z]{1,4})?? ?(?P<offset>[-+][0-9]{1,2}(?::?[0-9]{2})?)?\)?)"
TIME = re.compile(
    rf"{_WEEKDAY}[t ,_:-]*(?:(?:at|um|à|om|kl\.?|klo|ore|godz\.?) )?(?:(?P<hour>[0-9]{{1,2}})"
    r"(?:[:.h]?(?P<minute>[0-9]{2})(?:[:.]?(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?)?"
    rf" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)?{_ZONE}(?:\[[a-z_/]+\])?)?",
    re.IGNORECASE,
)
RANGE = r"(?i: +(?:-|–|—|to|bis) +| ?[–~] ?)"
CLOCK = r"[0-9]{1,2}[:.][0-9]{2}(?::[0-9]{2})?(?i: ?[ap]m)?"
EPOCH = r"1[0-9]{9}(?:[0-9]{3}|\.0+)?"
SERIAL = r"[345][0-9]{4}(?:[.,][0-9]+)?"
"""A spreadsheet's day number, from 1982 to 2064."""
MISSING = ("", "-", "--", "–", "—", "n/a", "n/e", "na", "n.a.", "#n/a", "nan", "null", "none")
PERIODS_IN_A_DAY = frozenset(
    count * per_hour for count in (23, 24, 25) for per_hour in (1, 2, 4, 6, 12)
)

_DATE = re.compile(DATE)
_NUMBER = re.compile(r"[-+−–(]?[$€£]? ?-?[.,]?[0-9][0-9.,'’ ]*(?:e[-+]?[0-9]+)?[ $€£)-]*", re.I)
_OBIS_CODE = re.compile(r"[0-9]\.[0-9]{1,2}\.[0-9]")


def is_date(cell: str) -> bool:
    """A date, with or without a time, or a range of two."""
    first = re.split(RANGE, cell[:100])[0]
    rest, dates = _DATE.subn(" ", first, count=1)
    return bool(dates and TIME.fullmatch(rest.strip()) and not (rest[1:2] == "." and rest[2:]))


def is_serial(cell: str) -> bool:
    """A time given as a number, which only a header can tell from a reading."""
    return bool(re.fullmatch(f"{EPOCH}|{SERIAL}", cell))


def is_clock(cell: str) -> bool:
    """A time of day, or a range of two."""
    first = re.split(RANGE, cell[:100])[0]
    found = TIME.fullmatch(first)
    return bool(found and found["hour"] and (":" in first or found["half"]))


def is_number(cell: str) -> bool:
    return len(cell) < 50 and bool(_NUMBER.fullmatch(cell)) and not _OBIS_CODE.fullmatch(cell)
