"""The console in a real browser, on the whole platform with a synthetic fleet."""

import re
import subprocess
from contextlib import ExitStack
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import pytest
from playwright.sync_api import expect

from stowatt.base.timeline import HOUR, to_text
from stowatt_runtime.local.process import free_port
from tests.builders import MONDAY, at, site_fields
from tests.deployment import STOWATT, Deployment, clean_environment, eventually
from tests.integration.browser import (
    button,
    chromium,
    confirm,
    fill,
    go_to,
    key_of,
    open_tab,
    region,
    tab_to,
    tile,
    visit,
)
from tests.integration.calls import await_json, ok

SHOP, FEEDER = "synthetic-shop-5", "synthetic-feeder-north"
HOSTILE = '<img src=x onerror="alert(1)"><b>&amp;</b>'


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def api(browser, tmp_path_factory, kafka, redis):
    """On a platform of its own, since these tests stop the whole fleet."""
    settings = {"simulator_sites": 5, "control_seconds": 0.5, "telemetry_seconds": 0.5}
    with Deployment(tmp_path_factory.mktemp("console"), kafka, redis, **settings) as deployment:
        deployment.start("simulator", "up")
        with deployment.client("demo") as client:
            await_json(client, "/v1/fleet", lambda fleet: fleet["devices_online"] == 5)
            # At some hours the feeder's own limit would overrule an override, and even a stop.
            ok(client.put(f"/v1/groups/{FEEDER}", json={"id": FEEDER, "import_limit_kw": 5000}))
            await_json(client, f"/v1/sites/{SHOP}/schedule")
            yield client


@pytest.fixture(autouse=True)
def tidy(api):
    """Undoes what a test has changed, even one that failed halfway."""
    yield
    for command in ok(api.get("/v1/commands"))["commands"]:
        owner = f"/{command['scope']}s/{command['subject']}" if command["subject"] else ""
        ok(api.delete(f"/v1{owner}/{command['kind']}"))
    for event in ok(api.get(f"/v1/groups/{FEEDER}/events"))["events"]:
        api.delete(f"/v1/groups/{FEEDER}/events/{event['id']}")
    for site in ok(api.get("/v1/sites"))["sites"]:
        if not site["id"].startswith("synthetic-"):
            ok(api.delete(f"/v1/sites/{site['id']}"))


@pytest.fixture
def console(browser, api):
    """Opens the console, by default with the admin's key in its link."""
    admin_key = key_of(api)
    with ExitStack() as stack:

        def open_page(route=None, key=admin_key, **options):
            url, fragment = str(api.base_url), f"#key={key}" if key else ""
            page = stack.enter_context(visit(browser, url, fragment, **options))
            expect(page.get_by_role("heading", level=1)).to_have_text("Fleet" if key else "Stowatt")
            if route:
                page.goto(f"/#/{route}")
            return page

        yield open_page


def new_key(api, role):
    return ok(api.post("/v1/keys", json={"role": role}))


def why(page):
    return region(page, "What the battery is doing")


def test_the_shell_is_open_under_a_strict_policy_and_the_data_is_not(api):
    with httpx.Client(base_url=api.base_url, trust_env=False) as stranger:
        for path in ("/", "/console/index.html", "/console/main.js"):
            policy = stranger.get(path).raise_for_status().headers["Content-Security-Policy"]
            assert policy.startswith("default-src 'none'; script-src 'self';")
            assert "unsafe" not in policy
        assert stranger.get("/console/%2e%2e/shell.py").status_code == 404
        assert stranger.get(f"/v1/sites/{SHOP}/chart").status_code == 401


def test_a_key_is_pasted_once_and_works_until_it_is_revoked(console, api):
    page, key = console(key=None, refusals=(401, 403)), new_key(api, "operator")
    for wrong, refusal in [
        ("stw_wrong", "does not know this key"),
        (new_key(api, "ingest")["secret"], "may only send data"),
        ("ключ", "does not know this key"),
    ]:
        page.get_by_label("API key").fill(wrong)
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text(refusal)

    page.get_by_label("API key").fill(key["secret"])
    page.keyboard.press("Enter")
    expect(page.get_by_text("demo · operator")).to_be_visible()
    page.reload()
    expect(page.get_by_text("demo · operator")).to_be_visible()

    ok(api.delete(f"/v1/keys/{key['id']}"))
    expect(page.get_by_text("The key has expired or been revoked.")).to_be_visible()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_the_fleet_shows_its_figures_and_follows_changes(console, api):
    page = console()
    assert "stw_" not in page.url
    expect(page.get_by_text("Synthetic data")).to_be_visible()
    expect(tile(page, "Devices online")).to_have_text("5")
    expect(tile(page, "Stored energy")).to_have_text(re.compile(r"[1-9][\d.]+ kWh"))
    expect(tile(page, "Saving this month")).to_have_text(re.compile("€|^–$"))  # A month may be new.
    expect(region(page, "Groups")).to_contain_text(re.compile(r"porting [\d.]+ kW.*[Ll]imit"))

    go_to(page, "Sites")
    sites, search = region(page, "All sites"), page.get_by_label("Search sites")
    search.fill("SOLAR")
    names = ["synthetic-solar-home-2", "synthetic-solar-home-4"]
    expect(sites.locator("td:first-child")).to_have_text(names)

    flat = {"import_price": 0.3}
    more = [site_fields(id=f"zone-{number:02}", tariff=flat) for number in range(30)]
    ok(api.post("/v1/fleet/sites", json=more))
    search.fill("zone")
    expect(sites).to_contain_text("1–25 of 30")
    button(sites, "Next sites").click()
    expect(sites).to_contain_text("26–30 of 30")
    expect(sites.get_by_role("link").first).to_have_text("zone-25")
    go_to(page, "Fleet")
    expect(page.get_by_text("35 sites · ")).to_be_visible()


def test_an_alert_appears_and_leads_to_its_site(console, api):
    page = console(refusals=(404,))
    device = {"name": "sunspec", "host": "127.0.0.1", "port": free_port()}
    ok(api.post("/v1/sites", json=site_fields(id="dark", device=device)))
    go_to(page, "Alerts")
    region(page, "Active").get_by_role("link", name="dark").first.click()
    expect(why(page)).to_contain_text("OfflineThe device does not answer")
    expect(region(page, "Alerts")).to_contain_text("Device offline")


def test_a_site_shows_its_chart_in_its_own_zone_and_its_ledger(console, api):
    ledger = await_json(api, f"/v1/sites/{SHOP}/ledger", lambda ledger: len(ledger["days"]) >= 8)
    page = console("sites", refusals=(404,))
    page.get_by_role("link", name=SHOP).first.click()
    expect(why(page)).to_contain_text(re.compile(r"The battery .*(resting|charging)"))
    expect(tile(page, "State of health")).to_have_text(re.compile(r"(99|100)\.\d\d%"))

    chart = region(page, "Power and savings")
    expect(chart.locator("canvas")).to_have_count(4)
    panels = chart.get_by_role("group")
    for _ in range(2):
        panels.press("PageUp")
    hour, minute = re.search(r"(\d\d):(\d\d) to ", chart.inner_text()).groups()
    data = ok(api.get(f"/v1/sites/{SHOP}/chart"))
    start, berlin = datetime.fromisoformat(data["start"]), ZoneInfo("Europe/Berlin")
    clocks = [f"{(start + timedelta(minutes=15 * n)).astimezone(berlin):%H:%M}" for n in range(72)]
    index = clocks.index(f"{hour}:{minute}", 64)  # Six hours before the latest that is settled.
    price, load_kw = re.search(r"(?s)Price (\S+).*Load (\S+)", chart.inner_text()).groups()
    assert float(load_kw) == pytest.approx(data["load_kw"][index], abs=0.051)
    assert float(price) == pytest.approx(data["import_per_kwh"][index], abs=0.00051)

    yesterday = ledger["days"][-2]
    page.goto(f"/#/sites/{SHOP}/statements/{yesterday['day'][:7]}")
    expect(region(page, "Ledger")).to_contain_text(f"€{yesterday['baseline_cost']:,.2f}")


def test_a_site_is_added_and_its_strategy_changed(console, api):
    page = console(refusals=(422,))
    button(page, "Add a site").click()
    dialog = page.get_by_role("dialog")
    fill(dialog, {"Site id": "annex", "Time zone": HOSTILE, "Capacity (kWh)": 20, "Power (kW)": 8})
    fill(dialog, {"Kind of tariff": "flat", "Price per kWh": 0.31, "Export limit (kW)": 0})
    button(dialog, "Add site").click()
    expect(dialog.get_by_role("alert")).to_contain_text(f"{HOSTILE}' is not an IANA time zone")
    confirm(page, "Add site", {"Time zone": "Asia/Kolkata"})
    expect(why(page)).to_contain_text("No device is connected")
    expect(tile(page, "Battery power")).to_have_text("–")
    site = ok(api.get("/v1/sites/annex"))
    assert (site["battery"]["capacity_kwh"], site["battery"]["power_kw"]) == (20, 8)
    assert site["tariff"]["import_price"]["adder_per_kwh"] == 0.31
    assert site["grid"] == {"import_limit_kw": None, "export_limit_kw": 0}

    open_tab(page, "Settings")
    button(page, "Change strategy").click()
    confirm(page, "Save strategy", {"Strategy": "min-bill", "Charge at midnight": 0.4})
    expect(page.get_by_text("kW · min-bill strategy")).to_be_visible()
    strategy = ok(api.get("/v1/sites/annex"))["strategy"]
    assert strategy == {"name": "min-bill", "midnight_soc": 0.4}


def test_an_override_reaches_the_battery_and_its_reason_stays_text(console, api):
    page = console(f"sites/{SHOP}")
    button(page, "Override").click()
    confirm(page, "Start override", {"Direction": "Discharge", "Power (kW)": 2, "Reason": HOSTILE})
    expect(why(page)).to_contain_text("is discharging at 2.0 kW because an operator has overridden")
    expect(tile(page, "Battery power")).to_have_text("−2.0 kW")
    expect(page.locator("q")).to_have_text(HOSTILE)
    expect(page.locator("q *")).to_have_count(0)

    button(page, "End override").click()
    confirm(page, "End override")
    expect(why(page)).not_to_contain_text("overridden")
    assert ok(api.get("/v1/commands")) == {"commands": []}


def test_a_group_event_is_called_and_cancelled(console, api):
    await_json(api, f"/v1/groups/{FEEDER}/schedule")
    page = console()
    line = region(page, "Groups").locator(".item", has_text=FEEDER)
    button(line, "Call an event").click()
    page.get_by_label("Start").select_option(index=2)
    confirm(page, "Call event", {"Reduction (kW)": 5, "Duration": "30"})
    expect(line).to_contain_text("Scheduled 5.0 kW less")
    [event] = ok(api.get(f"/v1/groups/{FEEDER}/events"))["events"]
    assert (event["reduction_kw"], at(event["end"]) - at(event["start"])) == (5, 1800)

    button(line, "Cancel").click()
    confirm(page, "Cancel event")
    expect(line).not_to_contain_text("Scheduled")
    assert ok(api.get(f"/v1/groups/{FEEDER}/events/{event['id']}"))["status"] == "cancelled"


def test_the_keyboard_alone_finds_a_site_and_stops_the_fleet_after_confirming(console, api):
    page = console()
    keys = page.keyboard
    keys.press("/")
    keys.type("shop\n")
    links = region(page, "All sites").locator("td:first-child a")
    expect(links).to_have_text([SHOP])
    tab_to(page, links)
    for _ in range(2):  # A live update must not take the focus away.
        with page.expect_response(re.compile("fleet/sites")):
            page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    keys.press("Enter")
    expect(page.get_by_role("heading", level=1, name=SHOP)).to_be_focused()

    stop, dialog = button(page, "Emergency stop"), page.get_by_role("dialog")
    tab_to(page, stop)
    keys.press("Enter")
    expect(dialog).to_contain_text("Stop the whole fleet?")
    keys.press("Enter")
    expect(stop).to_be_focused()
    assert ok(api.get("/v1/commands")) == {"commands": []}

    keys.press("Enter")
    tab_to(page, button(dialog, "Stop the whole fleet"))
    keys.press("Enter")
    expect(why(page)).to_contain_text("is resting because an emergency stop is in force")
    expect(why(page).locator(".badge")).to_have_text("Stopped")
    await_json(api, "/v1/fleet", lambda fleet: fleet["battery_kw"] == 0)

    tab_to(page, button(page, "Release"))
    keys.press("Enter")
    tab_to(page, button(dialog, "Release"))
    keys.press("Enter")
    expect(why(page)).not_to_contain_text("emergency stop")


def test_the_last_sites_buttons_are_gone_while_the_next_site_loads(console):
    page, held = console(f"sites/{SHOP}"), []
    expect(button(page, "Stop site")).to_be_visible()
    page.route("**/v1/sites/synthetic-office-1/state", lambda route: held.append(route))
    with page.expect_request("**/synthetic-office-1/state"):
        page.goto("/#/sites/synthetic-office-1")
    assert button(page, "Stop site").count() == 0
    eventually(lambda: page.title() and held)[0].continue_()
    expect(page.get_by_role("heading", level=1)).to_have_text("synthetic-office-1")


def test_a_viewer_is_told_what_it_may_not_do(console, api):
    page = console(key=new_key(api, "viewer")["secret"])
    expect(page.get_by_text("you can look, but change nothing")).to_be_visible()
    for name in ("Emergency stop", "Add a site"):
        expect(button(page, name)).to_be_disabled()
        button(page, name).press("Enter")
        expect(page.get_by_text(f"“{name}” is for an operator")).to_be_visible()
    expect(page.get_by_role("dialog")).to_have_count(0)


def as_file(name, heading, value_at):
    rows = (f"{to_text(at(MONDAY) + n * HOUR)},{value_at(n % 24)}" for n in range(14 * 24))
    content = "\n".join([f"time,{heading}", *rows])
    return {"name": name, "mimeType": "text/csv", "buffer": content.encode()}


def test_a_study_compares_strategies_and_sizes_with_progress(console, api):
    page = console("study")
    load = as_file("<b>works.csv", "load_kw", lambda hour: 100 if hour == 18 else 40)
    page.get_by_label("Load file").set_input_files(load)
    fill(page, {"Kind of tariff": "file", "Capacity (kWh)": 100, "Power (kW)": 30})
    prices = as_file("prices.csv", "price (EUR/MWh)", lambda hour: 400 if hour > 16 else 100)
    page.get_by_label("Price file").set_input_files(prices)
    fill(page, {"Demand charge per kW": 10, "The planner knows": "perfect", "Time zone": "UTC"})
    button(page, "Run study").click()
    expect(page.get_by_role("progressbar").first).to_be_visible()

    rows = page.get_by_role("table", name="Strategies compared").locator("tbody tr")
    expect(rows).to_have_count(3)
    expect(page.get_by_role("table", name="Sizes compared")).to_be_visible()
    ids = page.url.rpartition("/")[2].split("+")
    comparison, sizing = (ok(api.get(f"/v1/jobs/{one}"))["result"] for one in ids)
    best = max(comparison["strategies"], key=lambda strategy: strategy["saving"])
    # Fourteen days of 17 cheap hours, 6 dear ones and the peak, and the demand charge.
    assert best["baseline_cost"] == pytest.approx(14 * (68 + 96 + 40) + 1000)
    expect(rows.first).to_contain_text(f"optimal€{best['saving']:,.2f}")
    page.reload()
    expect(page.get_by_text(sizing["verdict"])).to_be_visible()


def test_an_unknown_site_and_a_lost_gateway_are_said_plainly(console):
    page = console("sites/nowhere", refusals=(404, 503))
    expect(page.get_by_text("There is no site nowhere.")).to_be_visible()
    page.route("**/v1/**", lambda route: route.fulfill(status=503, json={"detail": "It is away."}))
    page.get_by_role("link", name="Back to the fleet").click()
    expect(page.get_by_text("These figures may be out of date. It is away.")).to_be_visible()
    page.unroute("**/v1/**")
    expect(page.get_by_text("Live", exact=True)).to_be_visible()
    expect(tile(page, "Devices online")).to_have_text("5")


def test_the_demo_leads_with_a_link_that_signs_in(browser, tmp_path):
    command = [*STOWATT, "demo", "--port", str(free_port()), "--sites", "1"]
    options = {"env": clean_environment(), "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **options) as demo:
        try:
            first_link = next(line for line in demo.stdout if "http" in line)
            url, fragment = re.fullmatch(r"  Console +(\S+)/(#key=\S+)\n", first_link).groups()
            with visit(browser, url, fragment) as page:
                expect(page.get_by_text("Synthetic data")).to_be_visible()
                expect(tile(page, "Devices online")).to_have_text("1")
        finally:
            demo.terminate()
            try:
                demo.wait(60)
            finally:
                demo.kill()
