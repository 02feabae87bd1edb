"""Tariff rules in the running services: called days, and a ledger that adds up to the bill."""

import numpy as np
import pytest

from stowatt import Site, Timeline
from stowatt.base.timeline import DAY, to_text
from stowatt.tariffs import bill
from tests.builders import site_fields
from tests.integration.calls import add_site, await_json, days_ago, mean_readings, ok, post_readings
from tests.tariff_rules import RULES

EVENT = {"name": "event", "import_price": 0.9, "when": {"called": "critical", "hours": "16-21"}}


def test_a_called_day_restates_the_ledger_whose_days_add_up_to_the_bill(platform):
    api, timeline = platform.client("caller"), Timeline(days_ago(4), 15, 3 * 96)
    tariff = {"import_price": 0.3, "periods": [EVENT], **RULES["all of them"]}
    add_site(api, "called", tariff=tariff)
    add_site(api, "other", tariff={"import_price": 0.3})
    load_kw = np.random.default_rng(1).gamma(2, 2, timeline.count).round(2)
    post_readings(api, "called", mean_readings(timeline.start, load_kw.tolist()))

    def billed():
        site = Site.model_validate(ok(api.get("/v1/sites/called")))
        cost = bill(site.rates_on(timeline, {}), load_kw).total_cost

        def adds_up(ledger):
            return sum(day["baseline_cost"] for day in ledger["days"]) == pytest.approx(cost)

        await_json(api, "/v1/sites/called/ledger", adds_up)
        return cost

    usual = billed()
    ok(api.patch("/v1/sites/called", json={"battery": {"power_kw": 4}}))  # Leaves earlier terms.
    day = to_text(timeline.start + DAY)[:10]
    for _ in range(2):
        assert ok(api.put(f"/v1/called-days/critical/{day}")) == {"sites": 1}
    event_kwh = load_kw[96 + 64 : 96 + 84].sum() / 4
    assert billed() == pytest.approx(usual + 0.6 * 1.25 * event_kwh)
    ok(api.delete(f"/v1/sites/called/called-days/critical/{day}"))
    assert billed() == pytest.approx(usual)

    for path in ("/v1/called-days/critcal", "/v1/sites/other/called-days/critical"):
        assert api.put(f"{path}/{day}").status_code == 404


def test_a_foreign_market_without_an_exchange_rate_is_not_saved(api):
    price = {"market": "SE3", "market_currency": "SEK"}
    refused = api.post("/v1/sites", json=site_fields(id="no-rate", tariff={"import_price": price}))
    assert refused.status_code == 422
    assert "give exchange_rate, in EUR per SEK" in refused.text
