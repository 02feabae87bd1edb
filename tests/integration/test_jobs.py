import itertools
import json
import math
import random

import psutil
import pytest

from stowatt.base.timeline import HOUR, to_text
from stowatt_gateway.jobs.board import Board
from tests.builders import MONDAY, at, run_json, site_fields
from tests.deployment import eventually
from tests.integration.calls import (
    add_site,
    await_json,
    days_ago,
    mean_readings,
    ok,
    post_prices,
    post_readings,
)
from tests.integration.gateway import lone_gateway

SITE = site_fields(timezone="Europe/Berlin", battery={"price_per_kwh": 100, "cycle_life": 6000})


def hourly_file(column, value_at, days=3, zone="Z"):
    """Synthetic. Without a zone, the times are local."""
    stamps = (to_text(at(MONDAY) + hour * HOUR).replace("Z", zone) for hour in range(24 * days))
    rows = (f"{stamp},{value_at(hour):.3f}\n" for hour, stamp in enumerate(stamps))
    return f"timestamp,{column}\n{''.join(rows)}"


def files(days=3, zone=""):
    return (
        hourly_file("load_kw", lambda hour: 6 + 3 * math.sin(hour / 2), days, zone),
        hourly_file("price_eur_per_mwh", lambda hour: 400 if hour % 24 > 16 else 50, days),
    )


def study(client, load, prices, **fields):
    def upload(name, content):
        return {"upload": ok(client.post(f"/v1/uploads?name={name}", content=content))["id"]}

    sources = {"load": upload("load.csv", load), "prices": {"spot": upload("prices.csv", prices)}}
    return {"site": SITE, **sources, **fields}


def start(client, kind, body):
    return f"/v1/jobs/{ok(client.post(f'/v1/jobs/{kind}', json=body))['id']}"


def ended(client, path):
    return await_json(client, path, lambda job: job["finished"])


def job_processes():
    def is_job(process):
        try:
            return "stowatt_gateway.jobs.process" in process.cmdline()
        except psutil.Error:
            return False

    return list(filter(is_job, psutil.Process().children()))


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("jobs"), kafka, redis) as running:
        yield running


@pytest.fixture
def long_study():
    """Eight backtests of a year, which no test waits for."""
    return lambda client: study(client, *files(365, "Z"), foresight="forecast")


def test_jobs_answer_as_the_commands_do(gateway, tmp_path):
    client, (load, prices) = gateway.start().client("same"), files()
    body = study(client, load, prices)
    strategies = ["optimal", {"name": "max-spread"}]
    sizing = start(client, "sizing", body)
    comparison = start(client, "comparison", body | {"strategies": strategies})

    site, load_path, price_path = (tmp_path / name for name in ("s.json", "l.csv", "p.csv"))
    for path, content in ((site, json.dumps(SITE)), (load_path, load), (price_path, prices)):
        path.write_text(content)
    given = site, "--load", load_path, "--prices", price_path
    sized = run_json("size", *given)
    compared = run_json("backtest", *given, "--strategy", "optimal", "--strategy", "max-spread")
    assert sized["capacity_kwh"] > 0
    for path, printed in ((sizing, sized), (comparison, compared)):
        job = ended(client, path)
        assert (job["state"], job["progress"], job["error"]) == ("done", 1, None)
        assert job["result"] == printed
        assert ok(client.post(f"{path}/cancel"))["state"] == "done"
    assert [job["kind"] for job in ok(client.get("/v1/jobs"))["jobs"]] == ["comparison", "sizing"]


def test_a_bad_file_fails_its_job_with_the_place_and_then_expires(gateway):
    client, (load, prices) = gateway.start(job_keep_seconds=2).client("bad-file"), files()
    body = study(client, load.replace(",6.000", ",six", 1), prices)
    path = start(client, "sizing", body)
    job = ended(client, path)
    assert (job["state"], job["result"]) == ("failed", None)
    assert "load.csv, line 2" in job["error"]
    eventually(lambda: client.get(path).status_code == 404)
    assert "no upload" in client.post("/v1/jobs/sizing", json=body).json()["detail"]


def test_what_can_be_seen_at_once_is_refused_at_once(gateway):
    client = gateway.start().client("refused")
    body = study(client, *files())
    ok(client.post("/v1/sites", json=SITE))
    for changes, status, cause in [
        ({"site": "nowhere"}, 404, "no site nowhere"),
        ({"site": "test", "load": None}, 422, "no settled load"),
        ({"site": SITE | {"battery": None}}, 422, "no battery"),
        ({"load": None}, 422, "name an upload"),
        ({"prices": {}}, 404, "no prices for market spot"),
        ({"prices": {"other": {"market": "spot"}}}, 422, "the tariff follows spot"),
        ({"strategies": ["clever"]}, 422, "no strategy named 'clever'"),
    ]:
        response = client.post("/v1/jobs/comparison", json=body | changes)
        assert (response.status_code, cause in response.text) == (status, True), response.text
    assert ok(client.get("/v1/jobs")) == {"jobs": []}


def test_jobs_queue_are_cancelled_and_are_interrupted_by_a_restart(gateway, long_study):
    client = gateway.start(job_workers=1, max_jobs=2).client("queue")
    body = long_study(client)
    first, second = start(client, "sizing", body), start(client, "sizing", body)
    refused = client.post("/v1/jobs/sizing", json=body)
    assert (refused.status_code, "STOWATT_MAX_JOBS" in refused.text) == (429, True)
    await_json(client, first, lambda job: job["state"] == "running")
    [process] = eventually(job_processes)
    assert ok(client.get(second))["state"] == "queued"

    assert ok(client.post(f"{first}/cancel"))["state"] == "cancelled"
    await_json(client, second, lambda job: job["state"] == "running")
    assert not process.is_running()

    gateway.start()
    assert not job_processes()
    assert [ok(client.get(path))["state"] for path in (first, second)] == [
        "cancelled",
        "interrupted",
    ]


def test_the_job_of_a_gateway_that_was_killed_is_interrupted(gateway, monkeypatch):
    """Its lease runs out, as nobody renews it."""
    client = gateway.start().client("killed")
    monkeypatch.setattr("stowatt_gateway.jobs.board.LEASE_SECONDS", 1)
    orphan = gateway.call(Board(gateway.runtime.store, "killed", 60).add, "sizing", "test")
    job = ended(client, f"/v1/jobs/{orphan.id}")
    assert (job["state"], "submit it again" in job["error"]) == ("interrupted", True)


def test_a_job_fails_at_its_time_limit_or_when_its_process_dies(gateway, long_study):
    client = gateway.start(job_seconds=0.3).client("slow")
    body = long_study(client)
    assert "limit of 0.3 s" in ended(client, start(client, "sizing", body))["error"]
    assert not job_processes()

    gateway.start()
    path = start(client, "sizing", body)
    eventually(job_processes)[0].kill()
    job = ended(client, path)
    assert (job["state"], "code -9" in job["error"]) == ("failed", True), job


def test_old_uploads_make_way_for_new_ones(gateway):
    client, noise = gateway.start(max_file_bytes=1000).client("full"), random.Random(1).randbytes
    old, new = (ok(client.post("/v1/uploads", content=noise(600)))["id"] for _ in range(2))
    body = {"site": SITE, "load": {"upload": new}, "prices": {"spot": {"upload": old}}}
    assert f"no upload {old}" in client.post("/v1/jobs/sizing", json=body).text


def test_a_stored_site_is_studied_and_appraised_from_its_history(api):
    start_time, battery = days_ago(3), {"price_per_kwh": 100}
    add_site(api, "studied", battery=battery, tariff={"demand_rate_per_kw": 10})
    post_prices(api, "studied", start_time, ([0.1] * 12 + [0.3] * 12) * 2)
    await_json(api, "/v1/prices/studied", **{"from": to_text(start_time)})
    post_readings(api, "studied", mean_readings(start_time, [4] * 192))
    await_json(
        api,
        "/v1/sites/studied/ledger",
        lambda ledger: sum(day["settled_intervals"] for day in ledger["days"]) == 192,
    )
    body = {"site": "studied", "strategies": ["idle"], "foresight": "perfect"}
    job = ended(api, start(api, "comparison", body))
    [idle] = job["result"]["strategies"]
    assert idle["baseline_cost"] == pytest.approx(2 * 4 * 12 * 0.4 + 40 * months(start_time))
    economics = ok(api.get("/v1/sites/studied/economics"))
    assert (economics["days"], economics["capital_cost"]) == (0, 1000)
    assert economics["notes"] == [
        "Left out: 2 of the ledger's days, on which the battery had not yet run."
    ]
    assert idle["economics"]["yearly_bill_saving"] == 0


def months(start_time):
    return len({to_text(start_time + day * 24 * HOUR)[:7] for day in range(2)})


def test_the_catalogue_lists_what_a_site_may_name(gateway):
    client = gateway.start().client("catalogue")
    found = ok(client.get("/v1/strategies"))
    strategies = {one["name"]: one for one in found["strategies"]}
    assert not found["broken"]
    assert strategies["optimal"]["description"]
    assert strategies["rank-threshold"]["options"]["properties"]
    presets = ok(client.get("/v1/presets"))
    assert "pge-tou-2014" in [one["name"] for one in presets["tariffs"]]
    for index, (tariff, battery) in enumerate(
        zip(itertools.cycle(presets["tariffs"]), presets["batteries"], strict=False)
    ):
        site = {
            "id": f"preset-{index}",
            "timezone": "UTC",
            "tariff": {"preset": tariff["name"]},
            "battery": {
                "preset": battery["name"],
                "capacity_kwh": 9,
                "power_kw": 3,
                "price_per_kwh": 1,
            },
        }
        saved = ok(client.post("/v1/sites", json=site))
        assert saved["tariff"] == tariff["tariff"]
        assert saved["battery"]["min_soc"] == battery["battery"]["min_soc"]
