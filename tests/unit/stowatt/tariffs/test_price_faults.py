"""Prices in the wrong unit, and providers' replies with a faulty value. All are synthetic."""

import json

import numpy as np
import pytest

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import Timeline, to_text
from stowatt.readers import parse_file
from stowatt.tariffs import Tariff
from stowatt.tariffs.price_levels import doubt_prices
from tests.unit.stowatt.readers.test_formats import EPOCH, a44, curve


@pytest.mark.parametrize(
    ("currency", "prices", "is_doubted"),
    [
        ("EUR", [85.3], True),
        ("EUR", [-85.3], True),
        ("EUR", [8.53] * 24, True),
        ("EUR", [0.1] * 20 + [4] * 4, False),
        ("AUD", [0.1] * 23 + [17.5], False),
        ("JPY", [85.3] * 24, False),
        ("JPY", [12_000], True),
        ("KRW", [250] * 24, False),
        ("KRW", [120_000], True),
        ("SEK", [8.53] * 24, False),
        ("HUF", [85.3] * 24, False),
        ("XXX", [1e5], False),
    ],
)
def test_a_price_is_judged_by_its_currency(currency, prices, is_doubted):
    series = PriceSeries.regular(Timeline(EPOCH, 60, len(prices)), prices, currency=currency)
    assert bool(doubt_prices(series)) == is_doubted


def test_a_tariff_warns_of_its_own_prices():
    tiered = {
        "name": "all",
        "import_price": 0.2,
        "tiers": [{"price_per_kwh": 85.3, "above_kwh": 9}],
    }
    for fields in (
        {"import_price": 85.3},
        {"import_price": {"market": "spot", "adder_per_kwh": 85.3}},
        {"import_price": 0.3, "export_price": 85.3},
        {"periods": [tiered]},
    ):
        [warning] = Tariff(currency="EUR", **fields).warnings
        assert "85.3 EUR per kWh" in warning
        assert not Tariff(currency="JPY", **fields).warnings


def hourly(body):
    reading = parse_file(body.encode(), "the reply")
    assert any(note.startswith("left out faulty prices") for note in reading.notes)
    return reading.series.on(Timeline(EPOCH, 60, 4))


@pytest.mark.parametrize("bad", ["N/A", "", "NaN", "1,5", "1e12"])
def test_a_faulty_entsoe_price_and_its_repeats_are_a_gap(bad):
    np.testing.assert_equal(
        hourly(a44(curve({1: 10, 2: bad, 4: 40}))), [0.01, np.nan, np.nan, 0.04]
    )


@pytest.mark.parametrize("position", ["x", 9, 2.5])
def test_no_price_is_repeated_past_a_point_without_a_place(position):
    found = hourly(a44(curve({1: 10, position: 20, 4: 40})))
    np.testing.assert_equal(found, [0.01, np.nan, np.nan, 0.04])


def test_a_faulty_period_or_a_contradiction_leaves_the_rest():
    sound = curve({1: 10})
    assert hourly(a44(curve({1: 5}, resolution="P1Y"), sound)).tolist() == [0.01] * 4
    np.testing.assert_equal(hourly(a44(sound, curve({1: 11}, hours=1))), [np.nan, *[0.01] * 3])


def bodies(prices):
    spans = [(EPOCH + 3600 * n, EPOCH + 3600 * (n + 1), price) for n, price in enumerate(prices)]
    yield {"unix_seconds": [a for a, *_ in spans], "price": prices, "unit": "EUR/MWh"}
    yield [{"millisUTC": f"{a}000", "price": price} for a, _, price in spans]
    yield [
        {"valid_from": to_text(a), "valid_to": to_text(b), "value_inc_vat": price}
        for a, b, price in spans
    ]
    yield [
        {
            "start_timestamp": a * 1000,
            "end_timestamp": b * 1000,
            "marketprice": p,
            "unit": "Eur/MWh",
        }
        for a, b, p in spans
    ]
    entries = [
        {"deliveryStart": to_text(a), "deliveryEnd": to_text(b), "entryPerArea": {"NL": price}}
        for a, b, price in spans
    ]
    yield {"currency": "EUR", "multiAreaEntries": entries}


@pytest.mark.parametrize("bad", ["dear", True, [], 1e300, float("inf")])
@pytest.mark.parametrize("place", [0, 2])
def test_a_faulty_price_in_any_json_reply_is_a_gap(bad, place):
    for body in bodies([bad if n == place else 10 for n in range(4)]):
        reading = parse_file(json.dumps(body).encode(), "the reply")
        kept = [EPOCH + 3600 * n for n in range(4) if n != place]
        assert reading.series.starts.tolist() == kept
        assert any(note.startswith("left out faulty prices (1)") for note in reading.notes)
