"""Polls of a server that changes its mind, or fails."""

import logging
from urllib.parse import quote_plus

import pytest

from stowatt.base.timeline import to_datetime, to_text
from stowatt_prices.openadr.poll import ProgramPollers
from stowatt_runtime.events.groups import GroupPlanned
from tests.builders import site_fields
from tests.integration.openadr.rig import GROUP, PROGRAM
from tests.integration.openadr.vtn import LOGIN, Vtn
from tests.openadr_events import NOON, asking_for, make_event, reported

pytestmark = pytest.mark.asyncio(loop_scope="module")

CAP = make_event("cap", "IMPORT_CAPACITY_LIMIT", [40], 0, "PT8H")


async def plan(rig, grid_kw=100, hours=12):
    """Stand in for the planner."""
    if not (await rig.call("GET", GROUP))["sites"]:
        await rig.call("POST", "/v1/sites", site_fields(id="works", group="feeder"))
    events = (await rig.call("GET", f"{GROUP}/events"))["events"]
    planned = GroupPlanned(
        **dict.fromkeys(("import_limit_kw", "export_limit_kw", "event_limit_kw"), [None] * hours),
        **dict.fromkeys(("grid_kw", "passive_kw"), [grid_kw] * hours),
        **dict.fromkeys(("start", "time"), to_datetime(NOON)),
        tenant=rig.tenant,
        group="feeder",
        minutes=60,
        revision=1,
        sites=["works"],
        events={one["id"]: one["end"] for one in events if not one["cancelled"]},
        basis=0,
    )
    await rig.runtime.emit([planned])


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((500, "<h1>Down</h1>", {}), "GET /events: HTTP 500 Down"),
        ((200, "<html>Sign in</html>", {}), "not JSON"),
        ((200, {"events": []}, {}), "not a list"),
        ((204, "", {}), "not JSON"),
        ((403, {}, {}), "HTTP 403"),
    ],
)
async def test_a_failed_poll_cancels_nothing_and_the_third_raises_an_alert(rig, vtn, reply, cause):
    vtn.page = 1
    vtn.publish(CAP)
    vtn.publish(make_event("shed", "SIMPLE", [1], 2))
    await rig.set_up()
    await plan(rig)
    await rig.poll()
    before = await rig.outcomes()
    vtn.fault = lambda path, query: query.get("skip") == ["1"] and reply
    for minute in (1, 2, 3):
        assert await rig.alerts() == []
        await rig.poll(minute)
    [alert] = await rig.alerts()
    assert cause in alert
    assert (await rig.limits(), await rig.group_events()) == ([40], [(2, 3, 5)])
    assert await rig.outcomes() == before

    vtn.fault = lambda *_: None
    await rig.poll(4)
    assert (await rig.alerts(), (await rig.status())["failures"]) == ([], 0)


async def test_an_event_is_called_when_the_plan_reaches_it_though_the_server_is_down(rig, vtn):
    vtn.publish(make_event("shed", "SIMPLE", [3], 20))
    await rig.set_up()
    await rig.poll()
    assert "has no sites" in (await rig.outcomes())["shed"]["reason"]
    await plan(rig)
    await rig.poll()
    assert (await rig.outcomes())["shed"]["status"] == "waiting"
    vtn.fault = lambda *_: (503, "", {})
    await plan(rig, hours=24)
    await rig.pollers.connections.aclose()
    rig.pollers = ProgramPollers(rig.runtime)  # As after a restart.
    await rig.poll(1)
    assert await rig.group_events() == [(20, 21, 15)]
    assert (await rig.outcomes())["shed"]["status"] == "applied"


async def test_a_deletion_between_two_pages_cancels_no_other_event(rig, vtn):
    vtn.page = 1
    vtn.publish(make_event("first", "GHG", [1]))
    vtn.publish(CAP)
    await rig.set_up()
    await rig.poll()
    vtn.fault = lambda _, query: query.get("skip") == ["1"] and vtn.events.pop("first", 0) and None
    await rig.poll(1)
    assert await rig.limits() == [40]


async def test_a_changed_event_keeps_its_baseline_and_an_emptied_one_is_cancelled(rig, vtn):
    vtn.publish(make_event("shed", "SIMPLE", [1], 0, "PT3H"))
    await rig.set_up()
    await plan(rig)
    await rig.poll()
    await plan(rig, grid_kw=95)
    vtn.publish(make_event("shed", "SIMPLE", [2], 0, "PT2H"))
    await rig.poll(30)
    await rig.poll(31)
    assert await rig.group_events() == [(0.5, 2, 10)]
    _, latest = (await rig.outcomes())["shed"]["group_events"]
    intervals = (await rig.call("GET", f"{GROUP}/events/{latest}"))["intervals"]
    assert [one["baseline_kw"] for one in intervals] == [100, 100]

    vtn.events["shed"]["intervalPeriod"] = {"start": "0001-01-01", "duration": "PT0S"}
    await rig.poll(32)
    assert await rig.group_events() == []
    assert (await rig.outcomes())["shed"]["status"] == "cancelled"


async def test_an_event_that_comes_back_is_called_again_but_not_one_that_was_opted_out_of(rig, vtn):
    event = make_event("shed", "SIMPLE", [1], 2)
    await rig.set_up()
    for events, expected in (({"shed": event}, 1), ({}, 0), ({"shed": event}, 1)):
        vtn.events = events
        await plan(rig)
        await rig.poll()
        assert len(await rig.group_events()) == expected
    _, latest = (await rig.outcomes())["shed"]["group_events"]
    await rig.call("DELETE", f"{GROUP}/events/{latest}")
    await plan(rig)
    await rig.poll()
    assert await rig.group_events() == []
    assert (await rig.outcomes())["shed"]["reason"] == "An operator has cancelled its group event."


async def test_a_program_leaves_alone_what_an_operator_has_set(rig, vtn):
    window = {"start": to_text(NOON), "end": to_text(NOON + 3600)}
    vtn.publish(CAP)
    vtn.publish(make_event("shed", "SIMPLE", [1], 2))
    await rig.set_up()
    await plan(rig)
    await rig.call("POST", f"{GROUP}/events", window | {"reduction_kw": 1})
    await plan(rig)
    await rig.poll()
    await rig.call("PUT", GROUP, {"id": "feeder", "dated": [window | {"import_limit_kw": 70}]})
    await rig.call("PUT", GROUP, await rig.call("GET", GROUP))
    assert (await rig.limits(), await rig.group_events()) == ([70, 40], [(0, 1, 1), (2, 3, 5)])

    await rig.call("POST", "/v1/groups", {"id": "other"})
    await rig.set_up(group="other")
    await rig.poll()
    assert (await rig.limits(), await rig.group_events()) == ([70], [(0, 1, 1)])
    assert await rig.limits("/v1/groups/other") == [40]
    await rig.call("DELETE", "/v1/groups/other")
    await rig.poll()
    assert (await rig.outcomes())["cap"]["reason"] == "There is no group other."


async def test_a_report_waits_for_readings_and_is_sent_again_until_it_is_taken(rig, vtn):
    vtn.publish(make_event("shed", "SIMPLE", [0], **asking_for("USAGE")))
    await rig.set_up()
    await plan(rig)
    await rig.poll(119)
    assert "/reports" not in vtn.requests
    vtn.fault = lambda path, _: path == "/reports" and (500, "Full", {})
    await rig.poll(120)
    assert (await rig.outcomes())["shed"]["report_error"] == "POST /reports: HTTP 500 Full"
    vtn.fault = lambda *_: None
    await rig.poll(121)
    await rig.poll(122)
    assert list(map(reported, vtn.reports())) == [{10: "MISSING"}]
    assert (await rig.outcomes())["shed"]["report_error"] is None


async def test_of_the_reports_due_before_an_event_was_read_only_the_last_is_sent(rig, vtn):
    asks = asking_for("USAGE", frequency=1, repeat=-1)
    vtn.publish(make_event("old", "SIMPLE", [0] * 6, -3, **asks))
    await rig.set_up(report_wait_minutes=0)
    await rig.poll()
    await rig.poll(120)
    assert [[*reported(one)] for one in vtn.reports()] == [[12], [13], [14]]


async def test_a_token_is_kept_until_it_runs_out_or_is_refused(rig, vtn):
    await rig.set_up()
    for minute, token, logins in ((0, "a", 1), (1, "a", 1), (2, "b", 2), (62, "b", 3)):
        vtn.token = token
        await rig.poll(minute)
        assert (vtn.requests.count("/auth/token"), (await rig.status())["failures"]) == (logins, 0)


async def test_retry_after_is_kept_to(rig, vtn):
    vtn.fault = lambda *_: (429, "", {"Retry-After": "300"})
    await rig.set_up()
    for minute, requests in ((0, 1), (4, 1), (5, 2)):
        await rig.poll(minute)
        assert len(vtn.requests) == requests


async def test_a_mistyped_program_is_a_failure(rig):
    await rig.set_up(program_id="typo")
    await rig.poll()
    assert (await rig.status())["last_error"].startswith("GET /programs/typo: HTTP 404")


async def test_the_programs_units_hold_even_while_it_cannot_be_read(rig, vtn):
    descriptors = {"payloadDescriptors": [{"payloadType": "IMPORT_CAPACITY_LIMIT", "units": "W"}]}
    vtn.publish(CAP)
    await rig.set_up()
    replies = (200, descriptors, {}), (403, "", {}), (200, {"payloadDescriptors": [7]}, {})
    for minute, reply in enumerate(replies):
        vtn.fault = lambda path, _, reply=reply: path == "/programs/1" and reply
        await rig.poll(minute)
        assert await rig.limits() == [0.04]


async def test_a_redirect_is_not_followed(rig, vtn):
    with Vtn() as other:
        vtn.fault = lambda path, _: (307, "", {"Location": other.url + path})
        await rig.set_up()
        await rig.poll()
    assert (other.requests, (await rig.status())["last_error"]) == (
        [],
        "the login failed: HTTP 307",
    )


@pytest.mark.parametrize("failing", ["/auth/token", "/events"])
async def test_no_secret_reaches_a_log_or_an_answer(rig, vtn, caplog, failing):
    caplog.set_level(logging.DEBUG, "httpx")
    caplog.set_level(logging.DEBUG, "httpcore")
    secrets = [LOGIN["client_secret"], quote_plus(LOGIN["client_secret"]), vtn.token]
    vtn.fault = lambda path, _: path == failing and (400, " ".join(secrets), {})
    seen = [await rig.set_up()]
    for minute in range(3):
        await rig.poll(minute)
    for path in (PROGRAM, "/v1/openadr/programs", "/v1/alerts", "/v1/audit"):
        seen.append(await rig.call("GET", path))
    seen.append((await rig.api.put(PROGRAM, json=rig.setting(client_id=None))).text)
    assert "HTTP 400" in caplog.text
    assert await rig.alerts()
    assert not [secret for secret in secrets if secret in f"{seen} {caplog.text}"]
