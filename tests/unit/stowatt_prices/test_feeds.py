"""The feeds' facts. Nothing here sends a request: addresses are compared as text."""

from datetime import datetime

import pytest

from stowatt.base.plugins import PluginChoice
from stowatt.base.timeline import to_text
from stowatt.readers import ReadOptions, parse_prices
from stowatt.readers.areas import area_of
from stowatt_prices.feeds.areas import ENTSOE
from stowatt_runtime.feeds import FEEDS

OPTIONS = {"octopus": {"tariff": "E-1R-AGILE-24-10-01-C"}, "comed": {}}


def feed(name, **options):
    return FEEDS.create(PluginChoice(name=name, **OPTIONS.get(name, {"area": "AT"}) | options))


@pytest.mark.parametrize(
    ("name", "options", "url"),
    [
        ("entsoe", {}, "https://web-api.tp.entsoe.eu"),
        ("nordpool", {}, "https://dataportal-api.nordpoolgroup.com"),
        ("awattar", {}, "https://api.awattar.at"),
        ("awattar", {"area": "DE-LU"}, "https://api.awattar.de"),
        ("octopus", {}, "https://api.octopus.energy"),
        ("energy-charts", {}, "https://api.energy-charts.info"),
        ("comed", {}, "https://hourlypricing.comed.com"),
    ],
)
def test_the_providers_addresses(name, options, url):
    assert feed(name, **options).provider_url() == url


@pytest.mark.parametrize(
    ("name", "now", "due"),
    [
        ("entsoe", "2026-03-28T11:59Z", "2026-03-28T23:00:00Z"),
        ("entsoe", "2026-03-28T12:00Z", "2026-03-29T22:00:00Z"),  # A day of 23 hours.
        ("nordpool", "2026-10-24T11:00Z", "2026-10-25T23:00:00Z"),  # And one of 25.
        ("octopus", "2026-07-01T14:59Z", "2026-07-01T22:00:00Z"),
        ("octopus", "2026-07-01T15:00Z", "2026-07-02T22:00:00Z"),
        ("comed", "2026-07-01T15:07Z", "2026-07-01T15:00:00Z"),
    ],
)
def test_how_far_prices_should_reach(name, now, due):
    assert to_text(feed(name).due_until(datetime.fromisoformat(now).timestamp())) == due


def test_every_eic_has_the_right_check_character_and_the_readers_zone():
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for area, code in ENTSOE.items():
        total = sum(alphabet.index(letter) * (16 - place) for place, letter in enumerate(code[:15]))
        assert code[15:] == alphabet[36 - (total - 1) % 37], area
        assert area_of(code) in (area, None)


def test_a_comed_file_can_be_read_with_its_stamps_as_ends():
    body = b'[{"millisUTC": "1767225600000", "price": "2.5"}]'
    prices = parse_prices(body, "comed.json", ReadOptions(stamps="end"))
    assert (to_text(prices.start), prices.minutes[0]) == ("2025-12-31T23:55:00Z", 5)
