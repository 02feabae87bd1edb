"""Release 0.1.0 runs on Kafka and Redis, and then this code starts on the same servers."""

import io
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from pathlib import Path

import httpx
import polars as pl
import pytest
from deltalake import DeltaTable

from stowatt.base.timeline import DAY, to_text
from stowatt_runtime.history.location import Location
from stowatt_runtime.local.apache_kafka import missing_tools
from stowatt_runtime.local.process import Process, free_port
from tests.contracts.schemas import lost
from tests.deployment import STOWATT, Deployment, clean_environment, eventually
from tests.integration.calls import (
    add_site,
    await_json,
    days_ago,
    mean_readings,
    ok,
    post_prices,
    post_readings,
)
from tests.integration.producers import topic_options

RELEASE = "c4db20d"
ROOT = Path(__file__).parents[3]
START = days_ago(20)
PATHS = [
    *("sites", "keys", "commands", "sites/shop/stop", "sites/shop/ledger", "sites/works/ledger"),
    f"sites/shop/load?from={to_text(START)}&to={to_text(START + 3 * DAY)}",
    f"prices/shop?from={to_text(START)}",
]


@pytest.fixture
def release(tmp_path):
    """The folders that hold the release's packages."""
    command = ["git", "-C", ROOT, "archive", RELEASE, "shared", "services"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"commit {RELEASE}, release 0.1.0, is not in this copy of the repository")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(tmp_path / "release", filter="data")
    return [tmp_path / "release" / folder for folder in ("shared", "services")]


def store_some_of_everything(api):
    """Returns the secrets of a key that works, and of one that is revoked."""
    add_site(api, "shop", tariff={"demand_rate_per_kw": 10})
    add_site(api, "works", tariff={"import_price": 0.25})
    post_prices(api, "shop", START, [0.1] * 72)
    await_json(api, "/v1/prices/shop")
    for site in ("shop", "works"):
        post_readings(api, site, mean_readings(START, [40] * 2 * 96))
        await_json(api, f"/v1/sites/{site}/ledger", lambda ledger: len(ledger["days"]) == 2)
    ok(api.put("/v1/sites/shop/stop", json={"reason": "Works on the roof"}))
    kept, revoked = (ok(api.post("/v1/keys", json={"role": "viewer"})) for _ in range(2))
    ok(api.delete(f"/v1/keys/{revoked['id']}"))
    return kept["secret"], revoked["secret"]


def test_all_that_the_release_stored_is_there_and_reaches_the_history(
    tmp_path, kafka, redis, release
):
    settings = {"kafka": kafka, "redis": redis, "namespace": "upgraded", "partitions": 2}
    settings |= {"port": free_port(), "operations_port": 0}
    old = clean_environment(**settings) | {"PYTHONPATH": ":".join(map(str, release))}
    old["XDG_CACHE_HOME"] = str(tmp_path / "cache")

    def run_release(*command):
        return subprocess.check_output(command, env=old, cwd=tmp_path, text=True).strip()

    where = run_release(sys.executable, "-c", "import stowatt_cli; print(stowatt_cli.__file__)")
    assert where.startswith(str(release[1]))
    secret = run_release(*STOWATT, "keys", "create", "--tenant", "acme")
    url, headers = f"http://127.0.0.1:{settings['port']}", {"Authorization": f"Bearer {secret}"}
    with ExitStack() as stack:
        # Its planner is left out, as it would compile the solver anew and stores nothing for good.
        for name in ("prices", "metering", "accounting", "gateway"):
            port = settings["port"] if name == "gateway" else None
            log = tmp_path / f"release-{name}.log"
            stack.enter_context(Process([*STOWATT, "serve", name], log, port, old))
        api = stack.enter_context(
            httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)
        )
        secrets = store_some_of_everything(api)
        before = {path: ok(api.get(f"/v1/{path}")) for path in PATHS}

    with (
        Deployment(
            tmp_path, kafka, redis, **{k: settings[k] for k in ("namespace", "port")}
        ) as new,
        httpx.Client(base_url=new.url, headers=headers, timeout=60, trust_env=False) as api,
    ):
        new.start("up")
        for path, answer in before.items():
            assert lost(answer, ok(api.get(f"/v1/{path}")), path) == []
        tried = (api.get("/v1/sites", headers={"Authorization": f"Bearer {s}"}) for s in secrets)
        assert [answer.status_code for answer in tried] == [200, 401]

        if not missing_tools():  # The other broker does not tell a topic's settings.
            assert topic_options(kafka, new.topic("ledger"))["retention.ms"] == "-1"

        def rows(name):
            table = f"{Location.of(new.settings).root}/{name}"
            return pl.DataFrame(
                DeltaTable(table).scan() if DeltaTable.is_deltatable(table) else None
            )

        eventually(lambda: (len(rows("intervals")), len(rows("ledger"))) == (4 * 96, 4))
        shown = rows("intervals").select("site", "load_kw", "import_per_kwh").unique()
        assert sorted(shown.rows()) == [("shop", 40, 0.1), ("works", 40, 0.25)]
        totals = before["sites/shop/ledger"]["totals"]["EUR"]
        assert rows("ledger").filter(site="shop")["total_cost"].sum() == totals["total_cost"]
        month = to_text(START)[:7]
        assert ok(api.get(f"/v1/sites/shop/statements/{month}"))["demand_cost"] == 400

        post_readings(api, "works", mean_readings(START + 2 * DAY, [80]))
        eventually(lambda: rows("ledger").filter(site="works")["energy_cost"].sum() == 485)
