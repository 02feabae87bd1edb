"""What the gateway does with a site's device family and meter. No device is called."""

import pytest

from stowatt_devices.modbus.family import Family
from stowatt_runtime.access.passwords import HIDDEN, hide_passwords_in
from tests.builders import site_fields
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway

SECRET = "correct-horse"
INVERTER = {"name": "modbus", "family": "foxess", "host": "127.0.0.1"}
BROKER = {"name": "mqtt", "host": "127.0.0.1", "preset": "amsleser", "topic": "ams"}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    folder = tmp_path_factory.mktemp("devices")
    with lone_gateway(folder, kafka, redis, allowed_devices="127.0.0.1") as gateway:
        yield gateway


@pytest.fixture(scope="module")
def api(gateway):
    return gateway.client("acme")


def create(api, name, device, **fields):
    return api.post("/v1/sites", json=site_fields(id=name, device=device, **fields))


def refusal(answer, status=422):
    assert answer.status_code == status, answer.text
    return answer.json()["detail"]


def test_a_family_without_a_watchdog_is_refused_to_central_dispatch(api):
    device = INVERTER | {"family": "goodwe", "port": 1}
    assert "has no watchdog" in refusal(create(api, "a", device))
    assert create(api, "a", device, control="edge").status_code == 201
    assert "has no watchdog" in refusal(api.patch("/v1/sites/a", json={"control": "central"}))
    ok(api.patch("/v1/sites/a", json={"control": "central", "device": {"allow_no_watchdog": True}}))


def test_a_family_is_taken_whole_and_never_from_the_servers_files(api, tmp_path):
    family = Family.of("foxess").model_dump(mode="json")
    (path := tmp_path / "own.yaml").write_text(Family.of("foxess").model_dump_json())
    assert "no family named" in refusal(create(api, "b", INVERTER | {"family": str(path)}))
    assert create(api, "b", INVERTER | {"family": family, "port": 2}).status_code == 201
    other = Family.of("kostal").model_dump(mode="json", exclude_none=True)
    assert (
        ok(api.patch("/v1/sites/b", json={"device": {"family": other}}))["device"]["family"]
        == other
    )


@pytest.mark.parametrize("meter", [BROKER, {"name": "modbus", "family": "eastron-sdm630"}])
def test_the_allow_list_covers_a_meter(api, meter):
    device = {"name": "topic", "grid_meter": meter | {"host": "127.0.0.9"}}
    assert "127.0.0.9:" in refusal(create(api, "c", device))


def test_another_tenant_cannot_read_a_modbus_meter(api, gateway):
    device = {"name": "topic", "grid_meter": {"name": "sunspec", "host": "127.0.0.1", "port": 3}}
    assert create(api, "d", device).status_code == 201
    assert "belongs to another site" in refusal(create(gateway.client("rival"), "d", device), 409)


def test_a_password_is_stored_but_never_shown(api, gateway):
    def stored():
        record = gateway.call(gateway.runtime.store.sites.record, "acme/e")
        return record.settings.device.options["grid_meter"]["password"]

    meter = BROKER | {"username": "u", "password": SECRET}
    answers = [create(api, "e", INVERTER | {"port": 4, "grid_meter": meter})]
    shown = ok(api.get("/v1/sites/e"))
    assert shown["device"]["grid_meter"]["password"] == HIDDEN
    answers += [
        api.put("/v1/sites/e", json=shown),
        api.post("/v1/fleet/sites?replace=true", json=[shown]),
        api.patch("/v1/sites/e", json={"device": {"grid_meter": {"stale_seconds": 20}}}),
        api.get("/v1/sites"),
        api.get("/v1/audit"),
    ]
    assert all(one.is_success and SECRET not in one.text for one in answers)
    assert stored() == SECRET

    elsewhere = {"device": {"grid_meter": {"port": 1884}}}
    assert "give the password itself" in refusal(api.patch("/v1/sites/e", json=elsewhere))
    elsewhere["device"]["grid_meter"]["password"] = "another"
    assert "another" not in api.patch("/v1/sites/e", json=elsewhere).text
    assert stored() == "another"


@pytest.mark.parametrize(
    "text", ['{"password": "a\\"b", "x": 1}', '{"password":"a\\"b', '{"password":"ab\\']
)
def test_a_password_is_hidden_in_a_record_that_is_shown(text):
    shown = hide_passwords_in(text)
    assert (HIDDEN in shown, "b" in shown, '"x": 1' in shown) == (True, False, '"x"' in text)
