"""Short forms of the API calls that many tests make."""

import time

from stowatt.base.timeline import DAY, to_text
from tests.builders import site_fields
from tests.deployment import eventually

QUARTER = 900


def ok(response):
    assert response.is_success, response.text
    return response.json() if response.content else None


def days_ago(count):
    """A UTC midnight."""
    return (int(time.time()) // DAY - count) * DAY


def add_site(api, name, *, tariff=None, **changes):
    """A site that follows a market of the same name."""
    tariff = {"import_price": {"market": name}, **(tariff or {})}
    return ok(api.post("/v1/sites", json=site_fields(id=name, tariff=tariff, **changes)))


def post_prices(api, market, start, prices, minutes=60):
    intervals = [
        {"start": to_text(start + index * minutes * 60), "minutes": minutes, "price_per_kwh": price}
        for index, price in enumerate(prices)
    ]
    return ok(api.post(f"/v1/prices/{market}", json={"currency": "EUR", "intervals": intervals}))


def mean_readings(start, powers_kw):
    return [
        {"time": to_text(start + index * QUARTER), "minutes": 15, "power_kw": power_kw}
        for index, power_kw in enumerate(powers_kw)
    ]


def post_readings(api, site, readings):
    return ok(api.post(f"/v1/sites/{site}/readings", json=readings))


def await_json(api, path, condition=lambda body: True, **params):
    """The resource, once it exists and meets the condition."""
    seen = []

    def probe():
        response = api.get(path, params=params)
        seen[:] = [response.text[:2000]]
        return response.is_success and condition(response.json()) and response.json()

    try:
        return eventually(probe)
    except AssertionError:
        raise AssertionError(f"{path} never met the condition; it ended as {seen}") from None
