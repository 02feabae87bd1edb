"""The publishers' own formats, on small synthetic files."""

import json

import pytest

from stowatt import InputError
from stowatt.readers import NoDataError, parse_load, parse_prices
from tests.unit.stowatt.readers.support import doubt, expected, read, rows, values, workbook

FIRST, EPOCH = "2024-01-14T00:00", 1_705_190_400


def curve(points, *, resolution="PT60M", kind="A03", sequence=1, area="10Y1001A1001A82H", hours=4):
    written = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
        for at, price in points.items()
    )
    order = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID><{order}>{sequence}</{order}>"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{kind}</curveType>"
        f"<Period><timeInterval><start>{FIRST}Z</start><end>2024-01-14T{hours:02}:00Z</end>"
        f"</timeInterval><resolution>{resolution}</resolution>{written}</Period></TimeSeries>"
    )


def a44(*curves):
    root = "Publication_MarketDocument"
    return f'<{root} xmlns="urn:example"><type>A44</type>{"".join(curves)}</{root}>'


def test_a03_repeats_a_price_to_the_end_and_a01_leaves_a_gap():
    assert rows(read(a44(curve({1: 10, 3: 30})))) == expected(FIRST, [0.01, 0.01, 0.03, 0.03], 60)
    assert values(read(a44(curve({1: 10, 3: 30}, kind="A01")))) == [0.01, 0.03]


def test_only_the_day_ahead_auction_is_read_unless_another_is_asked_for():
    other = curve({1: 99}, resolution="PT15M", sequence=2)
    assert values(read(a44(other, curve({1: 10})))) == [0.01] * 4
    assert values(read(a44(other, curve({1: 10})), column="sequence 2")) == [0.099] * 16
    assert values(read(a44(curve({1: 99}, resolution="PT15M"), curve({1: 10})))) == [0.01] * 4
    with pytest.raises(NoDataError, match="another auction"):
        read(a44(other))


def test_one_area_of_several():
    text = a44(curve({1: 10}), curve({1: 20}, area="10YNL----------L"))
    assert doubt(text) == doubt(a44(curve({1: 10})), column="NL") == "column"
    assert "but the market is NL" in read(a44(curve({1: 10})), market="NL").notes[0]
    assert values(read(text, market="NL")) == values(read(text, column="nl")) == [0.02] * 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (a44(curve({5: 10})), "position 5"),
        (a44(curve({1: "NaN"})), "not a number"),
        (a44(curve({1: 10}), curve({1: 11})), "given twice"),
        (a44(curve({1: 10})).replace("EUR", "EU R"), "not a price unit"),
        (a44(curve({1: 10})).replace("A44", "A65"), "type 'A65'"),
        (a44(curve({1: 10}))[:-9], "not well-formed"),
        ("<!DOCTYPE html><html><p>Sign in", "web page"),
    ],
)
def test_faulty_xml(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("reason", "error"), [("No matching data found", NoDataError), ("Bad period", InputError)]
)
def test_only_an_acknowledgement_of_no_data_is_no_data(reason, error):
    root = "Acknowledgement_MarketDocument"
    with pytest.raises(InputError, match=reason) as caught:
        read(f"<{root}><Reason><code>999</code><text>{reason}</text></Reason></{root}>")
    assert caught.type is error


def test_entsoe_web_export_with_two_auctions_and_a_foreign_site_zone():
    text = "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)\n" + "".join(
        f"01/02/2024 0{hour}:00:00 - 01/02/2024 0{hour + 1}:00:00,BZN|AT,Sequence {n},{n}{hour},5\n"
        for hour in (0, 1)
        for n in (2, 1)
    )
    for options in ({}, {"column": "AT"}, {"column": "Day-ahead"}):
        reading = read(text, timezone="Asia/Seoul", **options)
        assert rows(reading) == expected("2024-02-01T00:00", [0.01, 0.011], 60)


def test_the_older_entsoe_export_takes_its_currency_from_the_rows():
    text = "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|PL\n"
    text += "14.01.2024 01:00 - 14.01.2024 02:00,400,PLN\n14.01.2024 02:00 - 14.01.2024 03:00,-,\n"
    reading = read(text, column="PL")
    assert (rows(reading), reading.series.currency) == (expected(FIRST, [0.4], 60), "PLN")


def test_smard_in_english():
    text = (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;"
        "∅ DE/LU neighbours [€/MWh] Original resolutions\n"
        "Jan 14, 2024 1:00 AM;Jan 14, 2024 2:00 AM;1,081.50;7\n"
    )
    assert rows(read(text, market="DE-LU", timezone="UTC")) == expected(FIRST, [1.0815], 60)


def test_gme_by_the_quarter_hour_on_the_long_day():
    grid = [["Data/Date", "Ora/Hour", "Periodo/Period", "PUN", "NORD"]]
    grid += [[20251026, at // 4 + 1, at + 1, at, 7] for at in range(100)]
    book = workbook(**{"Acquisti-Purchases": grid, "Prezzi-Prices": grid})
    assert rows(read(book)) == expected("2025-10-25T22:00", [at / 1000 for at in range(100)])
    assert values(read(book, market="IT-NORD")) == [0.007] * 100
    assert doubt(book, market="DE-LU") == "column"


def nord_pool(**prices):
    entry = {
        "deliveryStart": f"{FIRST}Z",
        "deliveryEnd": "2024-01-14T00:15Z",
        "entryPerArea": prices,
    }
    return {"currency": "SEK", "multiAreaEntries": [entry]}


def octopus(start, end):
    return {"value_exc_vat": 20, "value_inc_vat": 21, "valid_from": start, "valid_to": end}


AWATTAR = {"start_timestamp": EPOCH * 1000, "end_timestamp": (EPOCH + 3600) * 1000}


@pytest.mark.parametrize(
    ("body", "currency", "wanted"),
    [
        (nord_pool(SE3=500), "SEK", expected(FIRST, [0.5])),
        (
            {"data": [AWATTAR | {"marketprice": -5, "unit": "Eur/MWh"}]},
            "EUR",
            expected(FIRST, [-0.005], 60),
        ),
        (
            {"results": [octopus(f"{FIRST}Z", "2024-01-14T00:30Z")]},
            "GBP",
            expected(FIRST, [0.21], 30),
        ),
        (
            {"unix_seconds": [EPOCH, EPOCH + 900], "price": [80, None], "unit": "EUR / MWh"},
            "EUR",
            expected(FIRST, [0.08]),
        ),
        (
            [{"millisUTC": f"{EPOCH + 300 * at}000", "price": f"2.{at}"} for at in (1, 0)],
            "USD",
            expected(FIRST, [0.02, 0.021], 5),
        ),
    ],
)
def test_json_bodies(body, currency, wanted):
    reading = read(json.dumps(body))
    assert (rows(reading), reading.series.currency) == (wanted, currency)


def test_nord_pool_areas():
    text = json.dumps(nord_pool(SE3=500, GER=700))
    assert doubt(text) == "column"
    assert values(read(text, market="DE-LU")) == [0.7]


@pytest.mark.parametrize(
    "body", [[], {"data": []}, {"results": []}, {"unix_seconds": [], "price": []}, nord_pool()]
)
def test_an_empty_body_is_no_data(body):
    with pytest.raises(NoDataError):
        read(json.dumps(body))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"unix_seconds": [1705190400], "price": [1, 2]}', "1 unix_seconds for 2 prices"),
        ('[{"millisUTC": "1705190400000", "price": "dear"}]', "0.price"),
        ('[{"millisUTC": "1705190400000", "price": 1, "price": 2}]', "given twice"),
        ('{"detail": "Not found."}', "its keys are 'detail'"),
        ('{"data": [\n', "line 2: is not valid JSON"),
    ],
)
def test_faulty_json(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def green_button(*streams):
    entries = ""
    for number, (meter, flow, uom, power, readings) in enumerate(streams):
        owner = f"UsagePoint/{meter}/MeterReading/{number}"
        block = "".join(
            f"<IntervalReading><timePeriod><duration>900</duration><start>{EPOCH + 900 * at}"
            f"</start></timePeriod><value>{value}</value></IntervalReading>"
            for at, value in enumerate(readings)
        )
        entries += (
            f'<entry><link rel="self" href="{owner}/IntervalBlock/1"/>'
            f"<content><IntervalBlock>{block}</IntervalBlock></content></entry>"
            f'<entry><link rel="self" href="{owner}"/><link rel="related" href="Type/{number}"/>'
            "<content><MeterReading/></content></entry>"
            f'<entry><link rel="self" href="Type/{number}"/><content><ReadingType>'
            f"<flowDirection>{flow}</flowDirection><uom>{uom}</uom>"
            f"<powerOfTenMultiplier>{power}</powerOfTenMultiplier></ReadingType></content></entry>"
        )
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{entries}</feed>'


def test_green_button_nets_its_flows_at_their_own_scales_and_leaves_gas_out():
    text = green_button(
        ("gas", 1, 169, 0, [5, 5]), ("a", 19, 72, -3, [0, 500_000]), ("a", 1, 72, 0, [750, 0])
    )
    assert rows(read(text)) == expected(FIRST, [3, -2])


def test_green_button_meters():
    text = green_button(("a", 1, 72, 0, [250]), ("b", 1, 38, 3, [7]))
    assert doubt(text) == "meter"
    assert values(read(text, meter="b")) == [7]


def channel(suffix, value, *, meter="NMI1", unit="kWh", count=48, quality="A", updated="1"):
    day = ",".join([str(value)] * count)
    return (
        f"200,{meter},E1B1,1,{suffix},N1,SERIAL,{unit},{1440 // count},\n"
        f"300,20240114,{day},{quality},,,{updated}\n"
    )


def nem12(*records):
    return "100,NEM12,202401150000,FROM,TO\n" + "".join(records) + "900\n"


def test_nem12_adds_imports_and_takes_off_exports_in_market_time():
    text = nem12(
        channel("B1", 250, unit="WH", count=96),
        channel("E1", 2),
        channel("E2", 0.5),
        channel("Q1", 9, unit="kVArh"),
    )
    assert rows(read(text, timezone="Australia/Sydney")) == expected("2024-01-13T14:00", [4] * 96)
    assert values(read(text, column="e2")) == [1] * 48


def test_nem12_null_intervals_are_missing_and_a_revision_replaces_a_day():
    nulls = nem12(channel("E1", 1, quality="V"), "400,1,46,A,,\n400,47,48,N,,\n")
    assert values(read(nulls)) == [2] * 46
    assert values(read(nem12(channel("E1", 3, updated="2"), channel("E1", 1)))) == [6] * 48


def test_nem12_faults():
    assert doubt(nem12(channel("E1", 1), channel("E1", 1, meter="NMI2"))) == "meter"
    with pytest.raises(InputError, match=r"line 3: .* 48 values"):
        read(nem12(channel("E1", 1).replace("1,1,A", "1,A")))


def test_a_file_of_the_other_kind_is_refused():
    with pytest.raises(InputError, match="upload: holds meter readings, not prices"):
        parse_prices(nem12(channel("E1", 1)).encode(), "upload")
    with pytest.raises(InputError, match="upload: holds prices, not meter readings"):
        parse_load(a44(curve({1: 10})).encode(), "upload")
