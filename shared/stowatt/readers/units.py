"""Units of power, energy and price, as headers spell them."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from stowatt.base.errors import InputError
from stowatt.readers.context import Context
from stowatt.readers.options import AmbiguityError
from stowatt.readers.reading import Kind
from stowatt.readers.text import fold, quoted, words

_CODES = words(
    "eur|usd|gbp|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|uah|rsd|isk|aud|nzd|cad|jpy|krw|cny|inr|"
    "zar|brl|mxn|sgd|php|try"
)
_SYMBOLS = {"€": " eur ", "£": " gbp ", "$": " dollar ", "¢": " dollar cent ", "/": " per "} | {
    "円": " jpy ",
    "원": " krw ",
    "₹": " inr ",
}
_SPELLINGS = (
    (r"\b(?:euros?|eurocents?(?= )|ct(?= per))\b", r"eur \g<0>"),
    (r"\b(?:pence|p(?= per kwh))\b", "gbp cent"),
    (r"\bz(?:l|loty)\b", "pln"),
    (r"\bkc(?= per)", "czk"),
    (r"\b([km]) (?=w)", r"\1"),
    (r"\bkilo ?watt", "kw"),
    (r"\bmega ?watt", "mw"),
    (r"\bwatt", "w"),
    (r"\b([km]?w)s\b", r"\1"),
    (r"\b([km]?w) ?(?:hours?|hrs?|h|stunden?|heures?|uur)\b", r"\1h"),
    (r"\b([km]?w)h per h\b", r"\1"),
)
_HUNDREDTHS = words("c|ct|cents?|eurocents?|ore|rp|rappen|snt|gr")
_MONEY = words("dollars?|kr|currency|prices?|preis|prezzo|prix|precio|prijs|pris|rate|lmp")
_NOT_MONEY = words("co2|gco2|co2e|kg|g|carbon|emissions?")
_ENERGY_OVER_UNIT = words(
    r"(?:\w*(?:bezug|einspeisung|verbrauch|leistung)|consumption|usage|power) per [km]?wh?$"
)
_MEASURE = re.compile(r"\b(per |pro )?([km]?)w(h?)\b")
_PREFIXES = {"": 0.001, "k": 1.0, "m": 1000.0}
_EXAMPLES = "W, kW, Wh, kWh, or a price such as EUR/MWh"


@dataclass(frozen=True)
class Unit:
    name: str
    measures: Literal["power", "energy", "price"]
    divisor: float
    """A value divided by this is in kW, in kWh, or in currency per kWh."""
    currency: str | None = None

    @property
    def kind(self) -> Kind:
        return "prices" if self.measures == "price" else "load"


def find_unit(header: str) -> Unit | None:
    """The unit that a header or a cell states, if it states exactly one."""
    if own := re.fullmatch(r"price_([a-z]{3})_per_([km]wh)", header):
        return price_unit(own[1], own[2])
    header = re.sub(r"(?i)\bw/o?\s", " ", header)
    text = fold(re.sub(r"(?<=[a-z])(?=[kKM]Wh?\b)", " ", header).translate(str.maketrans(_SYMBOLS)))
    # Without a sign of money, the P of `P+ (kWh)` is active power and not pence.
    if _MONEY.search(text):
        text = re.sub(r"\bp kwh\b", "p per kwh", text)
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    found = _MEASURE.findall(text)
    if len({measure[1:] for measure in found}) != 1 or _NOT_MONEY.search(text):
        return None
    per, prefix, hours = found[-1]
    name = f"{prefix.replace('m', 'M')}W{hours}"
    code, hundredths = _CODES.search(text), _HUNDREDTHS.search(text)
    # Engineers write a quantity over its unit, as in `Bezug / kWh`.
    if not (code or hundredths) and _ENERGY_OVER_UNIT.search(text):
        per = ""
    if not (per or code or _MONEY.search(text)) or _is_tariff_register(text, per, code):
        return Unit(name, "energy" if hours else "power", 1 / _PREFIXES[prefix])
    if not hours:
        return None
    currency = code[0].upper() if code else None
    money = currency or ("$" if "dollar" in text else "?")
    name = f"{money}{' cents' if hundredths else ''}/{name}".replace("GBP cents", "p")
    return Unit(name, "price", _PREFIXES[prefix] * (100 if hundredths else 1), currency)


def names_a_price(name: str) -> bool:
    return bool(set(_MONEY.findall(fold(name))) - {"rate"})


def price_unit(currency: str, per: str) -> Unit:
    """The unit of a format that has a field for the currency's code, which may be any."""
    energy = find_unit(per)
    if not re.fullmatch("[A-Za-z]{3}", currency) or not energy or energy.measures != "energy":
        raise InputError(f"{quoted(f'{currency}/{per}')} is not a price unit, such as EUR/MWh")
    code = currency.upper()
    return Unit(f"{code}/{energy.name}", "price", 1 / energy.divisor, code)


def _is_tariff_register(text: str, per: str, code: object) -> bool:
    """`Day rate (kWh)` is energy that was used at a rate, and no price."""
    return not per and not code and _MONEY.findall(text) == ["rate"]


def require_unit(text: str) -> Unit:
    if unit := find_unit(text):
        return unit
    raise InputError(f"{quoted(text)} is not a unit that Stowatt reads: {_EXAMPLES}")


def settle_unit(context: Context, stated: Unit | None, subject: str) -> Unit:
    """The unit to read `subject` in: the user's if they gave one, else the file's."""
    unit = require_unit(context.options.unit) if context.options.unit else stated
    if unit is None:
        doubt = f"{subject} states no unit that Stowatt knows"
        trial = "EUR/MWh" if context.kind == "prices" or names_a_price(subject) else "kWh"
        raise AmbiguityError(doubt, "unit", _EXAMPLES, trial=trial)
    if stated and stated.divisor != unit.divisor:
        context.note(f"read {subject} in {unit.name} as asked, though it states {stated.name}")
    if unit.measures != "price" or unit.currency:
        return unit
    if not unit.name.startswith("$"):
        doubt = f"{subject} states no currency"
        raise AmbiguityError(doubt, "unit", "as in SEK/MWh or EUR ct/kWh", trial="EUR/MWh")
    context.note("took $ for US dollars")
    return replace(unit, name=unit.name.replace("$", "USD"), currency="USD")
