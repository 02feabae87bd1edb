"""What the console's table, charts and explanations are made of."""

from datetime import date

import pytest

from stowatt.base.timeline import HOUR, to_datetime, to_text
from stowatt_runtime.events import Alert, Telemetry
from tests.builders import MONDAY, at, make_prices, site_fields
from tests.integration.calls import ok
from tests.integration.gateway import ledger_day, lone_gateway

NOW = at(MONDAY) + 2 * HOUR
TODAY, YESTERDAY = date(2024, 1, 8), date(2024, 1, 7)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("views"), kafka, redis, clock="stepped") as running:
        running.call(running.runtime.clock.set, NOW)
        yield running


@pytest.fixture
def tenant(request):
    return request.node.name[:60]


@pytest.fixture
def api(gateway, tenant):
    """Five sites. In Denver it is still yesterday."""
    api = gateway.client(tenant)
    sites = [
        site_fields(id="a", name="Zur Mühle", tags="North, pilot", group="feeder"),
        site_fields(id="b", name="bakery", customer_reference="CR-7741", tags=["northern"]),
        site_fields(id="c", timezone="America/Denver", group="feeder"),
        site_fields(id="d", name="Abbey", tariff={"currency": "USD"}),
        site_fields(id="e"),
    ]
    ok(api.post("/v1/fleet/sites", json=sites))
    ok(api.post("/v1/groups", json={"id": "feeder", "import_limit_kw": 50}))

    def seen(site, ago=0, **fields):
        return Telemetry(tenant=tenant, site=site, time=to_datetime(NOW - ago), **fields)

    gateway.emit(
        seen("a", 60, battery_kw=-9, soc=0.9),
        seen("a", battery_kw=10, soc=0.2),
        seen("b", battery_kw=0, soc=0.5, mode="stopped"),
        seen("c", battery_kw=0, soc=0.1, mode="schedule"),
        seen("d", HOUR, battery_kw=-2),
        ledger_day(tenant, "a", YESTERDAY, saving=50),
        ledger_day(tenant, "b", TODAY, saving=2),
        ledger_day(tenant, "c", YESTERDAY, saving=10),
        ledger_day(tenant, "d", TODAY, saving=-1, currency="USD"),
    )
    return api


def found(api, **asked):
    """Their ids as one word, from pages of two."""
    ids, after = "", {}
    while True:
        page = ok(api.get("/v1/fleet/sites", params={**asked, **after, "limit": 2}))
        ids += "".join(site["id"] for site in page["sites"])
        if not page["next"]:
            assert page["total"] == len(ids)
            return ids
        after = {"after": page["next"]}


def test_a_site_is_found_by_what_it_is_called_today(api):
    searches = {"MÜHLE": "a", "cr-77": "b", "north": "ab", "pilot zur": "a", "denver": ""}
    assert {q: found(api, q=q) for q in searches} == searches
    assert (found(api, tag="north"), found(api, q="north", group="feeder")) == ("a", "a")
    ok(api.patch("/v1/sites/a", json={"name": "Mill", "tags": None}))
    ok(api.delete("/v1/sites/b"))
    ok(api.post("/v1/sites", json=site_fields(id="b")))
    assert [found(api, q=q) for q in ("mühle", "mill", "north")] == ["", "a", ""]
    assert found(api, status="no-telemetry") == "be"
    refusal = api.patch("/v1/sites/a", json={"name": "two\tcells"})
    assert refusal.json()["detail"] == "name: may not hold line breaks or other control characters"


def test_the_table_sorts_with_unknown_values_last(api):
    orders = {
        "id": ("abcde", "edcba"),
        "name": ("dbcea", "aecbd"),
        "battery_kw": ("dbcae", "abcde"),
        "soc": ("cabde", "bacde"),
        "saving_today": ("dbcae", "cbdae"),
        "status": ("dbace", "ecabd"),
    }
    assert orders == {
        sort: (found(api, sort=sort), found(api, sort=sort, descending=True)) for sort in orders
    }
    assert api.get("/v1/fleet/sites?sort=soc&after=a").status_code == 422


def test_the_filter_and_each_row_agree_on_the_status(api):
    def statuses():
        rows = ok(api.get("/v1/fleet/sites"))["sites"]
        for row in rows:
            assert row["id"] in found(api, status=row["status"])
            assert row["status"] == ok(api.get(f"/v1/sites/{row['id']}/state"))["status"]
        return [row["status"] for row in rows]

    assert statuses() == ["charging", "stopped", "resting", "silent", "no-telemetry"]
    ok(api.put("/v1/groups/feeder/stop"))
    assert statuses() == ["stopping", "stopped", "stopping", "silent", "no-telemetry"]
    assert found(api, status="resting") == ""


def test_ledgers_are_summed_by_day_and_currency(api):
    def savings(path):
        days = ok(api.get(f"/v1/{path}/ledger?from=2023-01-01&to=2024-02-01"))["days"]
        return [(day["day"], day["currency"], day["saving"]) for day in days]

    assert savings("groups/feeder") == [("2024-01-07", "EUR", 60)]
    assert savings("fleet") == [
        ("2024-01-07", "EUR", 60),
        ("2024-01-08", "EUR", 2),
        ("2024-01-08", "USD", -1),
    ]


def test_the_true_reasons_for_having_no_plan_are_given(gateway, tenant, api):
    def reasons():
        return " ".join(ok(api.get("/v1/sites/d/explanation"))["no_plan"])

    assert reasons().startswith("There are no prices for market spot. Its load is not known")
    gateway.call(gateway.runtime.store.prices.merge, tenant, "spot", make_prices([0.1] * 48))
    forecast = {"start": to_text(NOW), "minutes": 60, "load_kw": [1] * 24}
    ok(api.put("/v1/sites/d/forecast", json=forecast))
    assert reasons().startswith("The prices for market spot are in EUR, but the tariff expects USD")
    assert "load" not in reasons()
    ok(api.patch("/v1/sites/d", json={"tariff": {"currency": "EUR"}}))
    assert "has not yet answered" in reasons()
    gateway.emit(Alert.of(tenant, "d", "plan-failed", "The plugin crashed.", to_datetime(NOW)))
    assert reasons() == "The plugin crashed."
