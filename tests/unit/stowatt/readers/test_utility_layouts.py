"""Synthetic readings in the layouts of utilities that the reader has no special knowledge of."""

import pytest

from tests.unit.stowatt.readers.support import expected, instants, read, rows

FIRST, COUNT = "2024-10-26T22:00", 100
IMPORT = [index * 7 % 11 / 8 for index in range(COUNT)]
EXPORT = [index * 3 % 5 / 8 for index in range(COUNT)]


def lines(spelling, *, newest_first=False):
    """`spelling` takes the start s, the end e, import i, export x, and import's register r."""
    times = instants(FIRST, COUNT + 1, zone="Europe/Vienna")
    text = [
        spelling.format(
            s=times[at], e=times[at + 1], i=IMPORT[at], x=EXPORT[at], r=900 + sum(IMPORT[: at + 1])
        )
        for at in range(COUNT)
    ]
    return "\n".join(text[::-1] if newest_first else text) + "\n"


SCE = (
    "Data for period starting: 2024-10-27 00:00:00  for 24 hours,,\n"
    "Energy  {0} time period,Usage {0}(Real energy in kilowatt-hours),Reading quality\n"
)
NET = {
    "SCE": "Energy Usage Information,,\nStart date: 2024-10-27 00:00:00  for 1 days,,\n"
    + SCE.format("Delivered")
    + lines("{s:%F %T}\xa0to {e:%F %T},{i},")
    + SCE.format("Received")
    + lines("{s:%F %T}\xa0to {e:%F %T},{x},"),
    "ESB": "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
    + lines(
        "10000000001,0002,{i},Active Import Interval (kWh),{e:%d-%m-%Y %R}\n"
        "10000000001,0002,{x},Active Export Interval (kWh),{e:%d-%m-%Y %R}",
        newest_first=True,
    ),
    "Fluvius": "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Register;"
    "Volume;Eenheid;Validatiestatus\n"
    + lines(
        '{s:%d-%m-%Y;%T};{e:%d-%m-%Y;%T};="5414";1SAG;Afname Nacht;{i};kWh;Uitgelezen\n'
        '{s:%d-%m-%Y;%T};{e:%d-%m-%Y;%T};="5414";1SAG;Injectie Nacht;{x};kWh;Uitgelezen'
    ).replace(".", ","),
    "AGL": "AccountNumber,NMI,RegisterCode,RateTypeDescription,StartDate,EndDate,Usage kWh\n"
    + lines("7,41,E1,Generalusage,{s:%d/%m/%Y %I:%M:%S %p},{e:%d/%m/%Y %I:%M:%S %p},{i}")
    + lines("7,41,B1,Solar,{s:%d/%m/%Y %I:%M:%S %p},{e:%d/%m/%Y %I:%M:%S %p},{x}"),
    "Smart Meter Texas": "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,"
    "USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION\n"
    + lines("'1044,{s:%m/%d/%Y},10/28/2024 07:12:01,{s:%R},{e:%R},{i},A,Consumption")
    + lines("'1044,{s:%m/%d/%Y},10/28/2024 07:12:01,{s:%R},{e:%R},{x},A,Surplus Generation"),
}
IMPORT_ONLY = {
    "Wiener Netze": "Datum;Zeit von;Zeit bis;Haus - AT001 (1) - Verbrauch [kWh];;\n"
    + lines("{s:%d.%m.%Y;%T};{e:%T};{i};;"),
    "Kärnten Netz": "Kundennummer;123\nBeginn;01.01.2020\nEnde;29.03.2025\n"
    "Energierichtung;Netzbezug\n\nDatum;Zeit;kWh;Status\n" + lines("{s:%d.%m.%Y;%T};{i};gültig"),
    "Netz Burgenland": "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh); Status\n"
    + lines("{s:%d.%m.%Y;%R};{e:%d.%m.%Y;%R};{i};ok"),
    "Steiermark": "Anlagennummer;Zählpunkt;Tarif;Verbrauchszeitraum Beginn;"
    "Verbrauchszeitraum Ende;Verbrauch;Einheit;Messwert: VAL...gemessen\n"
    + lines("123456;AT008;;{s:%d.%m.%Y %R};{e:%d.%m.%Y %R};{i};KWH;VAL"),
    "Clam": "Start;Ende;Zählerstand (kWh) - Verbrauch;Vorschub (kWh) - Verbrauch\n"
    + lines(" {s:%d.%m.%Y %T}; {e:%d.%m.%Y %T};{r};{i}"),
    "TIWAG": "Ort\nAT005\nStrom - Wirkenergie (kWh)\nkWh\nDATE_FROM;DATE_TO;VALUE\n"
    + lines("{s:%d.%m.%Y %R};{e:%d.%m.%Y %R};{i}"),
    "older PG&E": "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
    + lines("Electric usage,{s:%F},{s:%R},{e:%R},{i},kWh,$0.10,"),
    "Octopus": "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End\n"
    + lines("{i}, 1.5, {s:%FT%T%z}, {e:%FT%T%z}"),
    "Datahub": "GSRN;Resoluutio;Yksikkötyyppi;Alkuaika;Määrä;Laatu\n"
    + lines("6430;PT15M;kWh;{s:%FT%T%z};{i};OK"),
    "numbered rows": ",Timestamp,Energy_kWh,Lagging_Reactive.Power_kVarh,Day_of_week\n"
    + lines("{r:.0f},{e:%d/%m/%Y %R},{i},3.5,Sunday"),
}


@pytest.mark.parametrize("name", [*NET, *IMPORT_ONLY])
def test_layout(name):
    exports = EXPORT if name in NET else [0] * COUNT
    kw = [4 * (taken - given) for taken, given in zip(IMPORT, exports, strict=True)]
    assert rows(read((NET | IMPORT_ONLY)[name], timezone="Europe/Vienna")) == expected(FIRST, kw)


def test_a_title_row_may_state_the_direction():
    text = IMPORT_ONLY["Kärnten Netz"].replace("Netzbezug", "Einspeisung")
    assert rows(read(text, timezone="Europe/Vienna")) == expected(FIRST, [-4 * i for i in IMPORT])
