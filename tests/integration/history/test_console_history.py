"""Earlier days and statements in the console, in a real browser."""

import csv
from pathlib import Path

from playwright.sync_api import expect

from tests.builders import at
from tests.integration.browser import (
    button,
    chromium,
    downloaded,
    fill,
    key_of,
    open_tab,
    region,
    visit,
)
from tests.integration.calls import add_site
from tests.integration.history.rig import upload_load
from tests.integration.history.test_writing import FLAT


def test_an_old_day_is_charted_and_its_statement_downloaded(rig, api):
    add_site(api, "a", tariff=FLAT, timezone="Asia/Tokyo")
    upload_load(api, "a", at("2026-04-02T00:00:00+09:00"), [77] * 96 + [5] * 96)
    rig.written()
    url, key = str(api.base_url), key_of(api)
    with chromium() as browser, visit(browser, url, f"#key={key}", refusals=(404, 503)) as page:
        expect(page.get_by_role("heading", level=1)).to_have_text("Fleet")
        page.goto("/#/sites/a")
        chart = region(page, "Power and savings")
        fill(chart, {"First day": "2025-01-01", "Last day": "2025-01-01"})
        expect(chart).to_contain_text("its history begins on 2026-04-02")
        fill(chart, {"First day": "2026-04-02"})
        expect(chart).to_contain_text("Load 77.0 kW")
        expect(chart).to_contain_text("2 Apr 2026, 23:45")
        button(chart, "Year").click()
        expect(chart).to_contain_text("Saving each day, EUR")
        rows = list(csv.DictReader(downloaded(chart, "Export intervals").splitlines()))
        assert [row["load_kw"] for row in rows] == ["77"] * 96 + ["5"] * 96
        days = csv.DictReader(downloaded(chart, "Export days").splitlines())
        assert [day["baseline_cost"] for day in days] == ["462", "30"]

        open_tab(page, "Statements")
        statement = region(page, "Statement")
        for _ in ("May", "April"):
            button(statement, "Previous month").click()
        expect(statement.get_by_role("row", name="Amount due")).to_contain_text("€492.00")
        assert "Amount due: 492.00 EUR" in downloaded(statement, "Download to print")
        button(statement, "Previous month").click()
        expect(statement).to_contain_text("Nothing is settled in this month.")

        open_tab(page, "Overview")
        root = Path(rig.location.root)
        away = root.rename(root.with_name("unmounted"))
        try:
            page.reload()
            expect(button(page, "Stop site")).to_be_visible()
        finally:
            away.rename(root)
