"""The console's view of the agents, in a real browser."""

import json

from playwright.sync_api import expect
from websockets.sync.client import connect

from stowatt_runtime.events.base import microseconds
from stowatt_runtime.events.commands import Command
from tests.builders import site_fields
from tests.integration.browser import chromium, go_to, key_of, region, visit
from tests.integration.calls import ok
from tests.integration.edge.rig import START


def test_it_shows_who_has_confirmed_a_stop_and_who_is_offline(gateway):
    gateway.call(gateway.runtime.clock.set, START)
    api, url = gateway.client("watched"), gateway.deployment.url
    for name in ("here", "away"):
        ok(api.post("/v1/sites", json=site_fields(id=name, control="edge")))
    secret = ok(api.post("/v1/keys", json={"role": "edge", "site": "here"}))["secret"]
    stop = Command.model_validate(ok(api.put("/v1/stop")))
    address, headers = url.replace("http", "ws") + "/v1/edge", {"Authorization": f"Bearer {secret}"}
    with (
        connect(address, additional_headers=headers, proxy=None) as agent,
        chromium() as browser,
        visit(browser, url, f"#key={key_of(api)}") as page,
    ):
        agent.send(json.dumps({"type": "hello", "version": "1.2.3", "instance": "one"}))
        expect(page.get_by_text("The stop is confirmed by 0 of 2 edge agents.")).to_be_visible()
        agent.send(json.dumps({"type": "status", "stops": [microseconds(stop.time)]}))
        expect(page.get_by_text("The stop is confirmed by 1 of 2 edge agents.")).to_be_visible()
        go_to(page, "Edge agents")
        card = region(page, "Agents")
        expect(card.get_by_role("row", name="here")).to_contain_text("Stop confirmed1.2.3")
        card.get_by_label("Which agents").select_option("unconfirmed")
        expect(card.get_by_role("row", name="here")).to_have_count(0)
        card.get_by_role("link", name="away").click()
        status = region(page, "What the battery is doing")
        expect(status).to_contain_text("Agent never connected Stop not confirmed")
