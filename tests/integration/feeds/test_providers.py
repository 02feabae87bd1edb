"""What each feed asks, and what it makes of the provider's bodies and errors."""

import json

import pytest

from stowatt.base.errors import InputError
from stowatt.base.timeline import HOUR
from stowatt_runtime.feeds import FeedError
from tests.integration.feeds.provider import (
    BELGIUM,
    TOKEN,
    Reply,
    acknowledgement,
    at,
    awattar,
    comed,
    entsoe,
    octopus,
)

pytestmark = pytest.mark.asyncio(loop_scope="module")

DAY = "2026-01-09T23:00Z", "2026-01-10T23:00Z"
START = at(DAY[0])
AGILE = "E-1R-AGILE-24-10-01-H"


@pytest.mark.parametrize(
    ("file", "name", "options", "currency", "count", "minutes", "total"),
    [
        ("entsoe_a44_be_pt60m.xml", "entsoe", {"area": "BE"}, "EUR", 24, 60, 1.69196),
        ("entsoe_a44_fi_pt15m_a03.xml", "entsoe", {"area": "FI"}, "EUR", 192, 15, 6.23811),
        ("entsoe_a44_de_pt60m_pt15m_overlap.xml", "entsoe", {"area": "DE"}, "EUR", 48, 60, 3.32683),
        (
            "nordpool_dayahead_nl_2025-10-01_15min.json",
            *("nordpool", {"area": "NL"}, "EUR", 96, 15, 10.6889),
        ),
        (
            "nordpool_indices_different_currency.json",
            *("nordpool", {"area": "SE1", "currency": "SEK"}, "SEK", 24, 60, 16.98012),
        ),
        ("awattar_at_2024-05-12.json", "awattar", {"area": "AT"}, "EUR", 24, 60, 0.06897),
        (
            "energy_charts_de_lu_2024-12.json",
            *("energy-charts", {"area": "DE-LU"}, "EUR", 48, 60, 9.99535),
        ),
        ("octopus_agile_page1.json", "octopus", {"tariff": AGILE}, "GBP", 100, 30, 19.1348),
        (
            "octopus_agile_page1.json",
            *("octopus", {"tariff": AGILE, "vat": False}, "GBP", 100, 30, 18.2236),
        ),
        ("comed_5min_rewrapped.json", "comed", {}, "USD", 2953, 5, 160.255),
    ],
)
async def test_real_bodies(
    rig, provider, data, file, name, options, currency, count, minutes, total
):
    body = (data / "formats" / file).read_bytes()
    if name == "octopus":  # Its link leads to the real provider.
        body = json.dumps(json.loads(body) | {"next": None})
    provider.replay(body)

    [prices] = await rig.fetch(name, *DAY, **options)

    assert (prices.currency, len(prices), set(prices.minutes)) == (currency, count, {minutes})
    assert prices.currency == rig.client(name, **options)[0].priced_in()
    assert prices.values.sum() == pytest.approx(total, abs=5e-5)


async def test_entsoes_real_acknowledgement_is_no_failure(rig, provider, data):
    provider.replay((data / "formats" / "entsoe_acknowledgement_no_data.xml").read_bytes())
    assert await rig.fetch("entsoe", *DAY, area="BE") == []


async def test_entsoe_pages_past_a_page_of_another_auction(rig, provider):
    provider.replay(
        entsoe(*((START + hour * HOUR, 99, 2) for hour in range(100))), entsoe((START, 42.5, 1))
    )

    [prices] = await rig.fetch("entsoe", *DAY, area="Belgium")

    assert prices.values.tolist() == [0.0425] * 4
    first, second = provider.requests
    assert first.path == "/api"
    assert first.query == {
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": BELGIUM,
        "out_Domain": BELGIUM,
        "periodStart": "202601092300",
        "periodEnd": "202601102300",
        "offset": "0",
        "securityToken": TOKEN,
    }
    assert second.query == first.query | {"offset": "100"}


async def test_entsoe_takes_a_zone_that_only_its_code_names(rig, provider):
    provider.replay(entsoe((START, 10, 1), area="10YCS-CG-TSO---S"))
    [prices] = await rig.fetch("entsoe", *DAY, area="10YCS-CG-TSO---S")
    assert prices.values.tolist() == [0.01] * 4


@pytest.mark.parametrize(
    ("name", "reply"),
    [
        ("entsoe", Reply(acknowledgement("No matching data found for Data item"), 400)),
        ("nordpool", Reply(status=204)),
        ("energy-charts", Reply("no content available", 404)),
    ],
)
async def test_no_prices_yet(rig, provider, name, reply):
    provider.replay(reply)
    assert await rig.fetch(name, *DAY, area="BE") == []


@pytest.mark.parametrize(
    ("name", "reply", "cause"),
    [
        (
            "entsoe",
            Reply("<html><body>Unauthorized. Missing or invalid security token</body></html>", 401),
            "HTTP 401 Unauthorized. Missing or invalid security token",
        ),
        ("entsoe", Reply(acknowledgement("Bad period"), 400), "reason 999, 'Bad period'"),
        ("entsoe", Reply("<html>Maintenance</html>"), "is a web page"),
        ("entsoe", Reply(entsoe((START, 1, 1))), "matches none of its areas"),
        ("nordpool", Reply(status=401), "HTTP 401"),
        ("awattar", Reply(awattar(START, START + HOUR, country="de")), "for 'de', not 'at'"),
        ("energy-charts", Reply("Internal Server Error", 500), "HTTP 500 Internal Server Error"),
    ],
)
async def test_a_refusal_names_its_cause(rig, provider, name, reply, cause):
    provider.replay(reply)
    with pytest.raises((FeedError, InputError), match=cause):
        await rig.fetch(name, *DAY, area="AT")


async def test_nord_pool_is_asked_for_each_central_european_day(rig, provider):
    hour = {"deliveryStart": "2026-03-28T23:00:00Z", "deliveryEnd": "2026-03-29T00:00:00Z"}
    body = {"currency": "EUR", "multiAreaEntries": [hour | {"entryPerArea": {"GER": -5}}]}
    provider.replay(Reply(status=204), json.dumps(body))

    [prices] = await rig.fetch("nordpool", "2026-03-28T23:00Z", "2026-03-30T22:00Z", area="DE-LU")

    assert prices.values.tolist() == [-0.005]
    query = {"market": "DayAhead", "deliveryArea": "GER", "currency": "EUR"}
    assert [(one.path, one.query) for one in provider.requests] == [
        ("/api/DayAheadPrices", query | {"date": date}) for date in ("2026-03-30", "2026-03-29")
    ]


async def test_octopus_follows_its_links_and_includes_vat(rig, provider):
    path = f"/v1/products/AGILE-24-10-01/electricity-tariffs/{AGILE}/standard-unit-rates/"
    provider.replay(octopus(START + 1800, 20, f"{provider.url}{path}?page=2"), octopus(START, -2))

    pages = await rig.fetch("octopus", *DAY, tariff=AGILE)

    assert [page.values[0] for page in pages] == pytest.approx([0.21, -0.021])
    span = {"period_from": "2026-01-09T23:00:00Z", "period_to": "2026-01-10T23:00:00Z"}
    assert [(one.path, one.query) for one in provider.requests] == [
        (path, span | {"page_size": "1500"}),
        (path, {"page": "2"}),
    ]


async def test_energy_charts_without_a_unit_is_in_euros_per_mwh(rig, provider):
    times = [START, START + 900, START + 1800]
    provider.replay(json.dumps({"unix_seconds": times, "price": [80, None, 90], "unit": "No Unit"}))

    [prices] = await rig.fetch("energy-charts", *DAY, area="IT-NORD")

    assert (prices.values.tolist(), prices.minutes.tolist()) == ([0.08, 0.09], [15, 15])
    [request] = provider.requests
    assert request.path == "/price"
    assert request.query == {"bzn": "IT-North", "start": DAY[0], "end": "2026-01-10T22:59Z"}


async def test_comeds_stamps_are_ends_and_its_pages_meet_at_chicagos_midnight(rig, provider):
    provider.replay(comed({at("2026-03-09T05:00Z"): 2.5}), "[]")

    [prices] = await rig.fetch("comed", "2026-02-28T06:00Z", "2026-03-09T05:00Z")

    assert (prices.start, prices.values[0]) == (at("2026-03-09T04:55Z"), 0.025)
    assert [(one.query["datestart"], one.query["dateend"]) for one in provider.requests] == [
        ("202603010005", "202603090000"),
        ("202602280005", "202603010000"),
    ]


async def test_comeds_hourly_mean_waits_for_the_hours_end(rig, provider):
    provider.replay(comed({START: 9, START + 300: 2, START + HOUR: 4, START + HOUR + 300: 70}))
    [prices] = await rig.fetch("comed", *DAY, minutes=60)
    assert prices.starts.tolist() == [START - HOUR, START]
    assert prices.values == pytest.approx([0.09, 0.03])
