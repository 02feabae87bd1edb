"""An operator's day in a real browser, and every page held against axe-core."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.deployment import eventually
from tests.integration.browser import (
    button,
    chromium,
    confirm,
    downloaded,
    faults_of,
    fill,
    go_to,
    key_of,
    open_tab,
    region,
    visit,
)
from tests.integration.calls import ok
from tests.integration.control_room import FEEDER, SHOP, control_room
from tests.integration.sign_on import sign_on

# Each with a text that shows once the page has its data.
PAGES = {
    "": "Saving each day",
    "sites": "Corner shop",
    f"sites/{SHOP}": "Import price",
    f"sites/{SHOP}/statements/2026-06": "Amount due",
    f"sites/{SHOP}/settings": "drives the device itself",
    "sites/the-depot/alerts": "Began",
    "groups": FEEDER,
    f"groups/{FEEDER}": "Batteries, kW",
    "alerts": "Began",
    "statements/2026-06": "Amount due",
    "study": "None yet",
    "programs": "follows no program",
    "agents": "No site has an agent",
    "destinations": "no webhook yet",
    "dead-letters": "Meter readings",
    "audit": f"Change site {SHOP}",
    "nowhere": "no page at this address",
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def room(browser, tmp_path_factory, kafka, redis):
    with control_room(tmp_path_factory.mktemp("room"), kafka, redis) as running:
        yield running


@pytest.mark.parametrize(("width", "colours"), [(1366, "light"), (360, "dark")])
def test_every_page_is_accessible_in_plain_words_and_fits(browser, room, width, colours):
    with visit(browser, room.url, width=width) as page:
        page.emulate_media(color_scheme=colours)
        expect(button(page, "Sign on with your organisation")).to_be_visible()
        faults = {"sign-in": faults_of(page)}
        page.goto(f"/#key={key_of(room.api)}")
        for route, text in PAGES.items():
            expect(button(page, "Emergency stop")).to_be_in_viewport(ratio=1)
            page.goto(f"/#/{route}")
            expect(page.get_by_role("main")).to_contain_text(text)
            faults[route] = faults_of(page)
    assert {route: found for route, found in faults.items() if found} == {}


def test_an_operators_day_from_sign_on_to_a_months_statement(browser, room):
    with visit(browser, room.url, also=[room.provider.url], refusals=(404,)) as page:
        sign_on(page, "admin")
        expect(page.get_by_text("admin@example.com")).to_be_visible()
        mend_the_depots_tariff(page)
        stop_and_release_the_shop(page, room)
        call_an_event_and_see_it_delivered(page, room)
        close_june(page, room)

        go_to(page, "Audit trail")
        for deed in ("Change site the-depot", f"Stop site {SHOP}", "Close 2026-06 for every site"):
            expect(page.get_by_role("row", name=deed)).to_contain_text("admin@example.com")


def mend_the_depots_tariff(page):
    go_to(page, "Alerts")
    alert = region(page, "Active").locator(".item", has_text="the-depot")
    button(alert, "Acknowledge").click()
    confirm(page, "Acknowledge", {"Note": "Looking into it"})
    expect(alert).to_contain_text("Acknowledged by admin@example.com")
    alert.get_by_role("link").click()
    why = region(page, "What the battery is doing")
    expect(why).to_contain_text("No plan: The prices for market synthetic are in EUR, but the")
    expect(region(page, "Alerts")).to_contain_text("Looking into it")
    assert faults_of(page) == []

    open_tab(page, "Settings")
    button(page, "Edit tariff").click()
    confirm(page, "Save tariff", {"Market's currency": "EUR", "Exchange rate": 1.1})
    expect(region(page, "Tariff")).to_contain_text("Market synthetic, at 1.1 USD for one EUR")
    open_tab(page, "Overview")
    expect(why).to_contain_text("under its plan the battery would be")
    expect(region(page, "Alerts")).to_be_hidden()


def stop_and_release_the_shop(page, room):
    page.get_by_label("Find a site").fill("cr-2041")
    page.keyboard.press("Enter")
    expect(region(page, "All sites")).to_contain_text("1–1 of 1")
    page.get_by_role("link", name="Corner shop").click()
    button(page, "Stop site").click()
    confirm(page, f"Stop site {SHOP}", {"Reason": "An electrician is at work"})
    status = region(page, "What the battery is doing").locator(".badge")
    expect(status).to_have_text("Stopping")
    while_stepping(room, lambda: ok(room.api.get(f"/v1/sites/{SHOP}/state"))["status"] == "stopped")
    expect(status).to_have_text("Stopped")

    go_to(page, "Sites")
    fill(page, {"Status": "stopped"})
    expect(region(page, "All sites").locator("tbody tr")).to_have_text([re.compile("Corner shop")])
    button(page, "Release").click()
    confirm(page, "Release")


def while_stepping(room, is_done):
    eventually(lambda: room.control_step() or is_done())


def call_an_event_and_see_it_delivered(page, room):
    go_to(page, "Groups")
    page.get_by_role("link", name=FEEDER).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(FEEDER)
    button(page, "Call an event").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("The group can give up to", timeout=300_000)  # Eight plans.
    assert faults_of(page) == []
    button(dialog, "Use").first.click()
    offered_kw = float(dialog.get_by_label("Reduction (kW)").input_value())
    confirm(page, "Call event")
    expect(region(page, "Events")).to_contain_text("23:15 to 00:15Scheduled")

    room.pass_intervals(5)
    [event] = ok(room.api.get(f"/v1/groups/{FEEDER}/events"))["events"]
    report = ok(room.api.get(f"/v1/groups/{FEEDER}/events/{event['id']}"))
    assert report["delivered_kwh"] > 0.8 * offered_kw
    delivered = f"{report['delivered_kwh']:.1f} kWh of "
    expect(region(page, "Events")).to_contain_text(re.compile(f"Ended.*{delivered}"))


def close_june(page, room):
    page.reload()
    go_to(page, "Statements")
    expect(page.get_by_label("Month", exact=True)).to_have_value("2026-07")
    button(page, "Previous month").click()
    button(page, "Close month").click()
    confirm(page, "Close month")
    expect(region(page, "Whole fleet")).to_contain_text("5 statements, all closed")
    region(page, "By site").get_by_role("link", name=SHOP).click()

    statement = region(page, "Statement")
    june = ok(room.api.get(f"/v1/sites/{SHOP}/statements/2026-06"))
    due = f"€{june['amount_due']:,.2f}"
    expect(statement.get_by_role("row", name="Amount due")).to_contain_text(due)
    expect(statement).to_contain_text("Closed")
    lines = list(csv.DictReader(downloaded(statement, "Download CSV").splitlines()))
    billed = sum(float(line["cost"]) for line in lines if line["kind"] != "wear")
    assert billed == pytest.approx(june["amount_due"])
    assert billed > 100
