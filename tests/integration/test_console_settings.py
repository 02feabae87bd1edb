"""The console's forms in a real browser. No worker runs, so no device or server is called."""

import csv
import re

import pytest
from playwright.sync_api import expect

from stowatt.base.timeline import to_datetime
from stowatt_runtime.events import DeadLetter
from stowatt_runtime.events.openadr import ProgramOutcomes, TrackedOutcome
from stowatt_runtime.store.openadr import read_record
from tests.builders import site_fields
from tests.integration.browser import (
    button,
    chromium,
    confirm,
    downloaded,
    faults_of,
    fill,
    go_to,
    key_of,
    region,
    visit,
)
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def gateway(browser, tmp_path_factory, kafka, redis):
    folder = tmp_path_factory.mktemp("forms")
    with lone_gateway(folder, kafka, redis, allowed_openadr="127.0.0.1") as running:
        yield running


@pytest.fixture
def tenant(request):
    return request.node.name[5:30].replace("_", "-")


@pytest.fixture
def api(gateway, tenant):
    api = gateway.client(tenant)
    ok(api.post("/v1/sites", json=site_fields(id="mill")))
    return api


@pytest.fixture
def page(browser, gateway, api):
    url, fragment = gateway.deployment.url, f"#key={key_of(api)}"
    with visit(browser, url, fragment, refusals=(404, 422)) as page:
        expect(page.get_by_role("heading", level=1)).to_have_text("Fleet")
        page.goto("/#/sites/mill/settings")
        yield page


def open_dialog(page, name):
    button(page, name).click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_be_visible()
    assert faults_of(page) == []
    return dialog


def test_sites_are_named_sorted_found_by_tag_and_exported(page, api):
    ok(api.post("/v1/sites", json=site_fields(id="zoo", name="Aquarium")))
    open_dialog(page, "Edit details")
    confirm(page, "Save details", {"Name": '=Old "Mill", Ltd', "Tags": "north, pilot"})
    go_to(page, "Sites")
    names = page.locator("td:first-child a")
    expect(names).to_have_text(['=Old "Mill", Ltd', "Aquarium"])
    button(page, "Site").click()
    expect(names.first).to_have_text("Aquarium")
    page.reload()
    expect(page.get_by_role("columnheader").first).to_have_attribute("aria-sort", "descending")
    page.get_by_role("link", name="pilot").click()
    expect(names).to_have_count(1)
    [row] = csv.DictReader(downloaded(page, "Export").splitlines())
    assert (row["name"], row["tags"], row["soc"]) == ('\'=Old "Mill", Ltd', "north, pilot", "")


def test_a_tariff_changes_only_where_it_is_edited(page, api):
    open_dialog(page, "Replace tariff")
    answers = {"Kind of tariff": "preset", "Published tariff": "korea-industrial-a"}
    confirm(page, "Replace tariff", answers)
    tariff = region(page, "Tariff")
    expect(tariff).to_contain_text("November to February, every day, 23:00–09:0063 KRW per kWh")
    before = ok(api.get("/v1/sites/mill"))["tariff"]

    dialog = open_dialog(page, "Edit tariff")
    fill(dialog, {"VAT (%)": 10, "Fixed charge a month": 900})
    first = dialog.locator(".repeat").first
    fill(first, {"Price per kWh": 57, "Hours": "late"})
    button(dialog, "Save tariff").click()
    expect(dialog.get_by_role("alert")).to_contain_text("Hours: 'late' is not a range of hours")
    fill(first, {"Hours": "23:00-09:00"})
    confirm(page, "Save tariff")
    after = ok(api.get("/v1/sites/mill"))["tariff"]
    before["periods"][0]["import_price"]["adder_per_kwh"] = 57
    for period in (*before["periods"], *after["periods"]):
        period["when"][0]["months"].sort()
    assert after == before | {"vat_rate": 0.1, "fixed_charge": {"amount": 900, "per": "month"}}

    open_dialog(page, "Edit battery")
    fill(dialog, {"Capacity (kWh)": 0})
    button(dialog, "Save battery").click()
    expect(dialog.get_by_role("alert")).to_have_text("Capacity (kWh) should be greater than 0.")


def test_a_device_is_set_up_handed_to_an_agent_and_its_site_deleted(page, api):
    open_dialog(page, "Edit device")
    answers = {"Kind of device": "modbus", "Make": "sungrow", "Host": "192.168.1.20"}
    confirm(page, "Save device", answers | {"Driven by": "edge"})
    expect(region(page, "Device")).to_contain_text("MakeSungrowAddress192.168.1.20")
    open_dialog(page, "Edit device")
    confirm(page, "Save device", {"Kind of device": "sunspec", "Meter's unit": 2})
    device = ok(api.get("/v1/sites/mill"))["device"]
    assert device == {"name": "sunspec", "host": "192.168.1.20", "meter_unit": 2}

    button(open_dialog(page, "Enrol an agent"), "Enrol agent").click()
    settings = page.get_by_role("dialog").locator("pre")
    expect(settings).to_have_text(re.compile(r"KEY=stw_\S+\s+STOWATT_ALLOWED_DEVICES=192.168.1.20"))
    assert [key["site"] for key in ok(api.get("/v1/keys"))["keys"]] == [None, "mill"]
    button(page, "Done").click()

    dialog = open_dialog(page, "Delete site")
    fill(dialog, {"Type the site's id": "mil"})
    button(dialog, "Delete site").click()
    expect(dialog.get_by_role("alert")).to_have_text("Type mill to confirm.")
    confirm(page, "Delete site", {"Type the site's id": "mill"})
    expect(page.get_by_text("There are no sites yet.")).to_be_visible()


def test_a_group_is_created_and_follows_a_grid_program(page, api, gateway, tenant):
    go_to(page, "Groups")
    dialog = open_dialog(page, "Create a group")
    button(dialog, "Add a daily limit").click()
    fill(dialog.locator(".repeat"), {"From": "22:00", "Until": "06:00", "Import limit (kW)": 30})
    confirm(page, "Create group", {"Group id": "feeder", "Sites to add": "mill"})
    expect(region(page, "Limits")).to_contain_text("Daily, 22:00 to 06:00Import 30.0 kW")
    expect(region(page, "Its sites")).to_contain_text("mill")

    go_to(page, "Grid programs")
    open_dialog(page, "Follow a program")
    answers = {"Name": "flex", "Server's URL": gateway.deployment.url, "Program's id": "7"}
    login = {"Client id": "us", "Client secret": "sesame"}
    confirm(page, "Save program", answers | login | {"Group": "feeder"})
    open_dialog(page, "Edit program")
    confirm(page, "Save program", {"Reduction at each level (kW)": "5, 10, 20"})
    record = gateway.call(read_record, gateway.runtime.store.documents, f"{tenant}/flex")
    program = record.settings
    assert (program.client_secret, program.simple_levels_kw) == ("sesame", (5, 10, 20))

    event = TrackedOutcome(
        id="1", status="passed-over", reason="It is over.", first_seen=record.time
    )
    heading = record.model_dump(include={"tenant", "program", "revision", "time"})
    gateway.emit(ProgramOutcomes(**heading, origin=program.origin, events=[event]))
    page.reload()
    expect(region(page, "Events")).to_contain_text("Passed overEvent 1It is over.")
    assert faults_of(page) == []


def test_destinations_are_added_and_a_dead_letter_discarded(page, api, gateway, tenant):
    go_to(page, "Notifications")
    open_dialog(page, "Add a recipient")
    confirm(page, "Add recipient", {"E-mail address": "ops@desk.test", "Is told of": "critical"})
    expect(region(page, "E-mail")).to_contain_text("Critical alerts")
    dialog = open_dialog(page, "Add a webhook")
    fill(dialog, {"URL": "http://127.0.0.1:1/hook"})
    button(dialog, "Add webhook").click()
    expect(dialog.locator("pre")).to_contain_text("whsec_")
    button(dialog, "Done").click()
    button(region(page, "Webhooks"), "Send a test").click()
    expect(page.get_by_text("A test message is on its way")).to_be_visible()
    assert faults_of(page) == []
    button(region(page, "Webhooks"), "Messages").click()
    expect(dialog).to_contain_text("Waiting")
    button(dialog, "Done").click()

    source = {"source_topic": "any", "source_key": None, "source_partition": 0, "source_offset": 0}
    reason = "readings.0.power_kw: should be a number"
    time = to_datetime(0x70000000)
    gateway.emit(
        DeadLetter(**source, tenant=tenant, service="metering", reason=reason, body="{}", time=time)
    )
    go_to(page, "Dead letters")
    expect(region(page, "Set aside")).to_contain_text("Power should be a number.")
    open_dialog(page, "Discard")
    confirm(page, "Discard")
    expect(region(page, "Set aside")).to_contain_text("Every record has been handled.")
