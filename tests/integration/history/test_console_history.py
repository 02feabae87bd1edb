"""Earlier days and statements in the console, in a real browser."""

from pathlib import Path

from playwright.sync_api import expect

from tests.builders import at
from tests.integration.browser import button, chromium, region, visit
from tests.integration.calls import add_site
from tests.integration.history.rig import upload_load
from tests.integration.history.test_writing import FLAT


def test_an_old_day_is_charted_and_its_statement_downloaded(rig, api):
    add_site(api, "a", tariff=FLAT, timezone="Asia/Tokyo")
    upload_load(api, "a", at("2026-04-02T00:00:00+09:00"), [77] * 96 + [5] * 96)
    rig.written()
    url, key = str(api.base_url), api.headers["Authorization"].removeprefix("Bearer ")
    with chromium() as browser, visit(browser, url, f"#key={key}", refusals=(404, 503)) as page:
        expect(page.get_by_role("heading", level=1)).to_have_text("Fleet")
        page.goto("/#/sites/a")
        chart, ledger = region(page, "Past day and plan"), region(page, "Ledger")
        chart.get_by_label("Show an earlier day").fill("2025-01-01")
        expect(chart).to_contain_text("its history begins on 2026-04-02")
        chart.get_by_label("Show an earlier day").fill("2026-04-02")
        expect(chart).to_contain_text("Load 77.0 kW")
        expect(chart).to_contain_text("2 Apr, 23:45")

        for month in ("May", "April"):
            button(ledger, "Previous month").click()
            expect(ledger).to_contain_text(f"{month} 2026")
        with page.expect_download() as download:
            button(ledger, "Statement").click()
        assert "Amount due: 492.00 EUR" in Path(download.value.path()).read_text()
        button(ledger, "Previous month").click()
        expect(ledger).to_contain_text("Nothing is settled in this month.")

        root = Path(rig.location.root)
        away = root.rename(root.with_name("unmounted"))
        try:
            page.reload()
            expect(button(page, "Stop site")).to_be_visible()
        finally:
            away.rename(root)
