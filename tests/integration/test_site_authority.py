"""What the gateway lets a site have, and what goes with a deleted one. No device is called."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from stowatt.base.timeline import to_datetime, to_text
from stowatt_runtime.access import hosts
from stowatt_runtime.events import Alert, SiteRecord
from stowatt_runtime.rebuild import rebuild
from tests.builders import make_site, site_fields
from tests.integration.calls import days_ago, ok
from tests.integration.gateway import lone_gateway

SPELLINGS = [
    "localhost",
    "LocalHost.",
    "127.1",
    "2130706433",
    "0x7f.0.0.1",
    "0177.0.0.1",
    "0.0.0.0",
    "::ffff:127.0.0.1",
    "[::ffff:7f00:1]",
    "\N{FULLWIDTH DIGIT ONE}27.0.0.1",
]
ALLOWED = ["127.0.0.1", "owner=127.0.0.2", *(f"[{host.strip('[]')}]:1-99" for host in SPELLINGS)]
PORTS = count(1)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    folder = tmp_path_factory.mktemp("authority")
    with lone_gateway(folder, kafka, redis, allowed_devices=",".join(ALLOWED)) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def owner(gateway):
    return gateway.client("owner")


@pytest.fixture(scope="module")
def rival(gateway):
    return gateway.client("rival")


@pytest.fixture
def device():
    return {"name": "sunspec", "host": "127.0.0.1", "port": next(PORTS)}


def create(client, name, device=None, **fields):
    return client.post("/v1/sites", json=site_fields(id=name, device=device, **fields))


def test_a_device_is_refused_to_a_second_site_however_it_is_spelt(owner, rival, device):
    ok(create(owner, "first", device))
    for host in ("127.0.0.1", *SPELLINGS):
        refused = create(rival, "second", device | {"host": host})
        assert refused.status_code == 409, (host, refused.text)
        assert "belongs to another site" in refused.text
        assert not {"owner", "first"} & set(refused.text.replace('"', " ").split())
    assert "belongs to site first" in create(owner, "second", device).json()["detail"]

    ok(owner.delete("/v1/sites/first"))
    ok(create(rival, "second", device | {"host": "localhost"}))
    assert create(owner, "first", device).status_code == 409


def test_every_route_that_saves_a_site_refuses_it(owner, rival, device):
    ok(create(owner, "held", device))
    ok(create(rival, "routes"))
    site, free = site_fields(id="routes", device=device), device | {"unit": 9}
    twins = [site_fields(id=name, device=free) for name in ("twin-1", "twin-2")]
    for refused in (
        rival.put("/v1/sites/routes", json=site),
        rival.patch("/v1/sites/routes", json={"device": device}),
        rival.post("/v1/fleet/sites?replace=true", json=[twins[0], site]),
        rival.post("/v1/fleet/sites", json=twins),
    ):
        assert refused.status_code == 409, refused.text
    assert ok(rival.get("/v1/sites/routes"))["device"] is None
    assert rival.get("/v1/sites/twin-1").status_code == 404

    ok(create(owner, "beside", free))
    swapped = [site_fields(id="held", device=free), site_fields(id="beside", device=device)]
    ok(owner.post("/v1/fleet/sites?replace=true", json=swapped))


def test_units_are_apart_and_only_a_tenants_own_sites_share_a_meter(owner, rival, device):
    ok(create(owner, "unit-1", device | {"meter_unit": 200}))
    ok(create(owner, "unit-2", device | {"unit": 2, "meter_unit": 200}))
    for taken in ({"unit": 3, "meter_unit": 200}, {"unit": 3, "meter_unit": 1}, {"unit": 0}):
        assert create(rival, "unit-3", device | taken).status_code == 409
    ok(create(rival, "unit-3", device | {"unit": 3}))


def test_of_many_who_ask_at_once_one_gets_the_device(gateway, device):
    clients = [gateway.client(f"racer-{number}") for number in range(8)]
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda client: create(client, "race", device).status_code, clients)
    assert sorted(answers) == [201, *[409] * 7]


def test_patches_at_once_all_count(owner):
    ok(create(owner, "busy"))
    fields = {"name": "New", "source": "Bill", "demand_rate_per_kw": 9, "valid_from": "2020-01-01"}
    headers = {"Content-Type": "application/merge-patch+json"}

    def patch(field):
        body = json.dumps({"tariff": {field: fields[field]}})
        return ok(owner.patch("/v1/sites/busy", content=body, headers=headers))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(patch, fields))
    assert fields.items() <= ok(owner.get("/v1/sites/busy"))["tariff"].items()


def test_an_allow_list_entry_may_be_one_tenants(owner, rival, device):
    refused = create(rival, "own-range", device | {"host": "127.0.0.2"})
    assert (refused.status_code, "allow-list" in refused.text) == (422, True)
    ok(create(owner, "own-range", device | {"host": "127.0.0.2"}))


def test_stored_duplicates_open_and_hold_their_device_through_a_rebuild(
    gateway, owner, rival, device
):
    site, now = make_site(id="old", device=device), to_datetime(time.time())
    gateway.emit(*(SiteRecord.after(None, tenant, site, now) for tenant in ("owner", "rival")))
    redis, prefix = gateway.runtime.store.redis, gateway.runtime.store.prefix
    gateway.call(redis.delete, f"{prefix}:device-news", f"{prefix}:devices-indexed")  # As in 0.1.0.
    assert create(owner, "new", device).status_code == 409
    for client in (owner, rival):
        ok(client.patch("/v1/sites/old", json={"safe_mode": "release"}))
    gateway.call(lambda: rebuild(gateway.runtime, [], force=True))
    assert create(owner, "new", device).status_code == 409


def test_a_name_holds_its_address_while_it_cannot_be_looked_up(owner, rival, device, monkeypatch):
    ok(create(owner, "named", device | {"host": "localhost"}))
    monkeypatch.setattr(hosts, "_look_up", lambda name: set())
    ok(owner.patch("/v1/sites/named", json={"safe_mode": "release"}))
    assert create(rival, "named", device).status_code == 409


def test_nothing_of_a_deleted_site_reaches_the_next_of_its_id(gateway):
    client, path = gateway.client("successor"), "/v1/sites/shop"
    ok(create(client, "shop", group="north"))
    ok(client.post("/v1/groups", json={"id": "north", "import_limit_kw": 9}))
    ok(client.put(f"{path}/override", json={"battery_kw": 5, "minutes": 60}))
    for switch in (f"{path}/stop", f"{path}/shadow", "/v1/stop"):
        ok(client.put(switch))
    forecast = {"start": to_text(days_ago(0)), "minutes": 60, "load_kw": [1] * 48}
    ok(client.put(f"{path}/forecast", json=forecast))
    now = to_datetime(time.time() + 5)  # The worker's clock is ahead.
    codes = ("device-offline", "plan-failed", "prices-late")  # The last is a market's.
    gateway.emit(*(Alert.of("successor", "shop", code, "Trouble.", now) for code in codes))

    def check():
        assert [one["scope"] for one in ok(client.get("/v1/commands"))["commands"]] == ["tenant"]
        assert [one["code"] for one in ok(client.get("/v1/alerts"))["alerts"]] == ["prices-late"]
        assert ok(client.get("/v1/groups/north"))["sites"] == []
        assert client.get(f"{path}/forecast").status_code == 404

    ok(client.delete(path))
    check()
    ok(create(client, "shop"))
    check()
    gateway.call(lambda: rebuild(gateway.runtime, [], force=True))
    check()


def test_a_stop_that_an_earlier_deletion_left_is_cleared_for_the_next_site(gateway, owner):
    ok(create(owner, "left"))
    ok(owner.put("/v1/sites/left/stop"))
    now = to_datetime(time.time())
    gateway.emit(SiteRecord(tenant="owner", site="left", revision=2, time=now, settings=None))
    ok(create(owner, "left"))
    assert ok(owner.get("/v1/sites/left/commands"))["commands"] == []


def test_a_deleted_groups_stop_lasts_only_while_a_site_names_it(owner):
    group = {"id": "south", "import_limit_kw": 9}
    ok(owner.post("/v1/groups", json=group))
    ok(create(owner, "member", group="south"))
    ok(owner.put("/v1/groups/south/stop"))
    ok(owner.delete("/v1/groups/south"))
    assert len(ok(owner.get("/v1/sites/member/commands"))["commands"]) == 1
    ok(owner.delete("/v1/sites/member"))
    ok(owner.post("/v1/groups", json=group))
    assert owner.get("/v1/groups/south/stop").status_code == 404


def test_a_group_or_market_that_does_not_exist_is_warned_of(gateway):
    client = gateway.client("careless")
    market, group = json.loads(create(client, "typo", group="nroth").headers["Stowatt-Warnings"])
    assert ("market spot has no prices" in market, "no group nroth" in group) == (True, True)
    saved = ok(client.post("/v1/fleet/sites", json=[site_fields(group="nroth")]))
    assert saved["warnings"] == {"test": [market, group]}

    ok(client.post("/v1/groups", json={"id": "north", "import_limit_kw": 9}))
    ok(client.put("/v1/prices/spot/feed", json={"feed": {"name": "entsoe", "area": "AT"}}))
    mended = client.patch("/v1/sites/typo", json={"group": "north"})
    assert (mended.status_code, mended.headers.get("Stowatt-Warnings")) == (200, None)


def test_a_null_for_a_misspelt_field_is_warned_of(gateway):
    client, tariff = gateway.client("misspelling"), {"import_price": 0.2, "demand_rate_per_kw": 12}
    ok(client.post("/v1/sites", json=site_fields(tariff=tariff)))
    patch = {"tariff": {"demand_rate": None, "fixed_charge": None}, "group": None}
    answer = client.patch("/v1/sites/test", json=patch)
    assert ok(answer)["tariff"]["demand_rate_per_kw"] == 12
    [warning] = json.loads(answer.headers["Stowatt-Warnings"])
    assert "no tariff.demand_rate," in warning
