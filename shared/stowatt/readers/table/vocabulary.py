"""The words that headers use, in the languages of the markets served. Match them on `fold`."""

import re
from typing import Literal

from stowatt.readers.meters import Hint
from stowatt.readers.text import fold, words

Flow = Literal["net", "import", "export", "consumption", "generation"]

TIME = words(
    r"\w*(?:time|date|datum|zeit|stamp|tijd)\w*|day|tag|data|fecha|hora|ora|heure|horodate|tid|"
    r"hour\w{0,3}|mtu|utc|epoch|unix\w*|ts|start|end|interval|period|von|bis|from"
)
START = words(r"start\w*|\w*begin\w*|from|von|ab|anfang|van|fra|fran|debut|inizio|inicio|desde")
END = words(r"end|ends|ending|enddate|endtime|\w*ende|to|until|bis|tot|til|till|fin|fine|hasta|he")
NOT_THE_INTERVAL = words(
    r"created|updated|modified|published|exported|revision|intraday|billing|issued|generated|"
    r"printed|downloaded|emision|erstellt"
)
HOUR = words(r"hours?|hr|he|ora|hora|stunde|heure|uur|godzina")
PERIOD = words(r"period|periodo|periode|interval|slot|quarter|viertelstunde")
DURATION = words(r"duration|dauer|minutes|interval length|resolution")
METER = words(
    r"(?:meter|zahler|device|site|account|customer|service)(?: (?:id|no|nr|number|serial\w*|name))"
    r"|^(?:meter|zahler|site|customer|id)$|zahlernummer|zahlpunkt\w*|nmi|mpan|mprn|ean|cups|esiid|"
    r"pod|metering point|serial|mpr|mpxn|prm|pdl|gsrn|cpe|ppe|icp|malo|usage point|"
    r"eancode\w*|mittauspiste\w*|ma+lepunkt\w*|matpunkt\w*"
)
AREA = words(r"(?:price |bidding )?(?:area|zone|region)(?: id)?$|regionid|node|bzn|zona")
NOT_A_READING = words(
    r"\w*cost\w*|kosten|credit|charges?|amount|\w*vah?|\w*varh?|reactive|blind\w*|volts?|voltage|"
    r"amps?|"
    r"temp\w*|\w*temperatu\w+|gas|co2|factor|status|quality|flag|index$|^index|year|month|week\w*|row|version|"
    r"\w*nummer|number|id"
)
TOTAL = words(r"(?:sub)?totals?|totale|totaal|sum|summe|gesamt\w*|average|mean|max\w*|min\w*")
UNIT = words(r"uom|units?|measure|\w*einheit|eenheid|unit[ae]|unidad|enhet|jednostka")
TARIFF_TIME = words(
    r"day|night|(?:off |on |mid )?peak|shoulder|low|high|normal|[hn]t|h[pc]|[tf]\d|tag|nacht|dag|"
    r"dal|piek|laag|hoog|normaal|(?:hoch|nieder|einheits)tarif|jour|nuit|punta|llano|valle|"
    r"[vm]t|natt?|den|dzien|noc|paiva|yo|(?:heures )?(?:pleines|creuses)|ponta|cheias?|vazio"
)

_FLOWS: tuple[tuple[Flow, re.Pattern[str]], ...] = (
    ("net", words(r"net|netto|saldo")),
    (
        "export",
        words(
            r"export\w*|feed ?in|\w*einspeis\w*|eingespeist\w*|rucklieferung|uberschuss\w*|"
            r"received|returned|to grid|surplus|inject\w*|teruglever\w*|immess\w+|vertid\w+|"
            r"inyec\w+|injec\w+|excedent\w+|oddan\w+|dodavka|inmatning|sold|^as kwh$|"
            r"immission[ei]|teruggeleverd\w*|eksport\w*|innmat\w+|myynti|visszatapl\w+|vorku|"
            r"outflow|^(?:kwh out|out kwh)$|"
            r"2 (?:8|9|29) \d|^b\d$"
        ),
    ),
    (
        "import",
        words(
            r"import\w*|\w*bezug\w*|delivered|supply|from grid|purchased|afname|levering|"
            r"prelev\w+|soutirage|offtake|pobor|pobran\w+|odber|uttag|bought|^ae kwh$|"
            r"prelie\w+|uttak|osto|vetelez\w+|vorgust|inflow|^(?:kwh in|in kwh)$|"
            r"1 (?:8|9|29) \d|^e\d$"
        ),
    ),
    ("generation", words(r"genera[tc]\w+|produ[ck]\w+|\w*erzeugung|solar|pv|opwek\w*|^gg$")),
    (
        "consumption",
        words(r"consum\w+|consomm\w+|usage|load|\w*verbrauch|verbruik|for?bru\w+|kulutus|^gc$"),
    ),
)
NET_METERED = words(r"net (?:export|generation|production)")
# These outrank the verb: energy is `delivered` or `supplied` either way.
_TO_GRID = words(r"(?:(?:in)?to|aan|naar|ins|an das) (?:the |het )?(?:grid|network|net|netz)")
_FROM_GRID = words(r"(?:from|van|uit|vom|aus dem) (?:the |het )?(?:grid|network|net|netz)")
_REGISTER = words(r"cumul\w+|kumul\w+|accumulated|register|\w*stand|counter|odometer|lifetime")
_MAYBE_REGISTER = words(r"readings?|read|total|index|[12] 8 \d")


def flow_of(name: str) -> Flow | None:
    folded = fold(name)
    if NET_METERED.search(folded) or _signed("-−–", name):
        return "export"
    if _signed("+", name):
        return "import"
    if (outward := bool(_TO_GRID.search(folded))) != bool(_FROM_GRID.search(folded)):
        return "export" if outward else "import"
    found = [flow for flow, pattern in _FLOWS if pattern.search(folded)]
    # `Usage received` is export, but `Import/export` is signed already.
    if found[:2] in (["export", "import"], ["generation", "consumption"]):
        return "net" if found[0] == "export" else None
    return found[0] if found else None


def _signed(signs: str, name: str) -> bool:
    """Meters call active energy A, P or E, with + for import and - for export."""
    # The hyphen of `Phase A-N` or `E-Auto` is no sign.
    signed = rf"(?<![^\W_])(?:(?:[ape]|ea)[{signs}]|[{signs}][ape])(?![^\W_])"
    return bool(re.search(signed, name, re.IGNORECASE))


def is_outward(flow: Flow | None) -> bool:
    return flow in ("export", "generation")


def register_hint(name: str) -> Hint:
    if _REGISTER.search(fold(name)):
        return "register"
    return "reading" if _MAYBE_REGISTER.search(fold(name)) else None
