"""The table itself, in a folder and on S3: kills, rival writers, compaction and outside readers."""

import re
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import boto3
import duckdb
import numpy as np
import polars as pl
import pytest
from deltalake import DeltaTable

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY
from stowatt_accounting.archive import upkeep
from stowatt_runtime.errors import HistoryConflictError, HistoryUnavailableError
from stowatt_runtime.history import table as table_module
from stowatt_runtime.history.location import Location
from stowatt_runtime.history.schemas import INTERVALS, LAYOUTS, TIME, Layout
from stowatt_runtime.history.table import Selection, Table
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.local.process import Process, free_port
from stowatt_runtime.settings import Settings, read_settings
from tests.integration.calls import add_site, mean_readings, ok, post_prices, post_readings
from tests.integration.history.rig import TODAY, history_rig, span

ROOT = Path(__file__).parents[3]
MANUAL = (ROOT / "docs/analyst/history.md").read_text()
ALL = Selection("acme")


def rows_of(sites, first, count, load_kw):
    starts = (TODAY + 900 * np.arange(first, first + count)) * 10**6
    rows = pl.DataFrame({"site": sites}).join(pl.DataFrame({"start": starts}), how="cross")
    rows = rows.with_columns(pl.col("start").cast(TIME), generation=0, minutes=15, load_kw=load_kw)
    return pl.concat([INTERVALS.frame(), rows], how="diagonal_relaxed")


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """Settings for a bucket on moto's server. With keys given, no credential provider is asked."""
    port, log = free_port(), tmp_path_factory.mktemp("moto") / "log"
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with Process(command, log, port), pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        endpoint = f"http://127.0.0.1:{port}"
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys).create_bucket(
            Bucket="meters"
        )
        yield {
            "history": "s3://meters/history",
            "history_s3_endpoint": endpoint,
            "history_s3_region": "us-east-1",
            "history_s3_access_key": "test",
            "history_s3_secret_key": "test",
        }


@pytest.fixture(params=["folder", "s3"])
def opened(request, tmp_path):
    """Opens a new table of intervals."""
    place = request.getfixturevalue("s3") if request.param == "s3" else {"history": str(tmp_path)}
    location = Location.of(Settings(**place, namespace=tmp_path.name))
    Table.create(location, INTERVALS)
    return lambda: Table.open(location, INTERVALS)


def test_the_later_of_two_writers_of_the_same_rows_fails(opened):
    first, second, third = opened(), opened(), opened()
    first.replace("acme", INTERVALS.frame(), rows_of(["a"], 0, 4, 1.0))
    with pytest.raises(HistoryConflictError):
        second.replace("acme", INTERVALS.frame(), rows_of(["a"], 0, 4, 2.0))
    third.replace("other", INTERVALS.frame(), rows_of(["a"], 0, 4, 3.0))
    assert opened().read(ALL)["load_kw"].to_list() == [1] * 4


def test_compaction_keeps_every_row_and_yields_to_a_writer(opened, monkeypatch):
    sites = [f"a-long-common-prefix-{number}" for number in range(30)]
    for first in range(5):
        opened().replace("acme", INTERVALS.frame(), rows_of(sites, first, 1, float(first)))
    before = opened().read(ALL).sort("site", "start")
    monkeypatch.setattr(table_module, "_ROWS_SORTED_AT_ONCE", 40)

    stale = opened()
    opened().replace("acme", INTERVALS.frame(), rows_of(["late"], 0, 1, 9.0))
    with pytest.raises(HistoryConflictError):
        stale.sort("acme", "2026-06")
    opened().erase("acme", "late", 1)

    assert upkeep._is_scattered(opened().files())
    opened().sort("acme", "2026-06")
    assert len(opened().files()) == 1
    assert not upkeep._is_scattered(opened().files())
    opened().delete_unused_files()
    assert opened().read(ALL).sort("site", "start").equals(before)


def write_forever(root):
    """Each commit gives all rows one new value."""
    for value in range(10**6):
        table = Table.open(Location(root), INTERVALS)
        table.replace("acme", table.read(ALL), rows_of(list("abcdefgh"), 0, 2000, float(value)))
        print(flush=True)


def test_a_killed_writer_leaves_all_of_a_change_or_none(tmp_path):
    Table.create(Location(str(tmp_path)), INTERVALS)
    program = f"from {__name__} import write_forever; write_forever({str(tmp_path)!r})"
    for delay in (0.01, 0.04):
        with subprocess.Popen([sys.executable, "-c", program], stdout=-1, cwd=ROOT) as writer:
            assert writer.stdout.readline()
            time.sleep(delay)
            writer.kill()
        rows = Table.open(Location(str(tmp_path)), INTERVALS).read(ALL)
        assert (len(rows), rows["load_kw"].n_unique()) == (16_000, 1)


def test_a_table_of_an_earlier_release_gains_the_new_columns(tmp_path):
    location, rows = Location(str(tmp_path)), rows_of(["a"], 0, 1, 1.0)
    fewer = {name: kind for name, kind in INTERVALS.columns.items() if name != "soc"}
    earlier = Layout("intervals", "site", "start", fewer)
    Table.create(location, earlier)
    Table.open(location, earlier).replace("acme", earlier.frame(), rows.drop("soc"))
    assert Table.open(location, INTERVALS).read(ALL).equals(rows)
    Table.open(location, INTERVALS).add_new_columns()
    Table.open(location, INTERVALS).replace("acme", rows, rows.with_columns(soc=0.5))
    assert Table.open(location, INTERVALS).read(ALL)["soc"].to_list() == [0.5]


def test_the_services_keep_their_history_on_s3(tmp_path, kafka, redis, s3):
    with history_rig(tmp_path, kafka, redis, **s3, history_seconds=0.5) as rig:
        api, old = rig.gateway.client("acme"), TODAY - 200 * DAY
        add_site(api, "a", tariff={"import_price": 0.25})
        post_readings(api, "a", mean_readings(old, [8, 4]) + mean_readings(TODAY, [4]))
        rig.written()
        load = ok(api.get("/v1/sites/a/load", params=span(old, old + DAY)))
        assert [one["load_kw"] for one in load["intervals"]] == [8, 4]
        assert rig.rows("ledger", "acme")["energy_cost"].sum() == 1
    assert not (tmp_path / "history").exists()


def test_a_bucket_that_does_not_answer_is_an_outage(s3):
    silent = s3 | {"history_s3_endpoint": f"http://127.0.0.1:{free_port()}"}
    with pytest.raises(HistoryUnavailableError):
        Table.open(Location.of(Settings(**silent)), INTERVALS)


def test_the_default_is_a_folder_of_the_users_and_other_urls_are_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    assert Location.of(Settings()).root == str(tmp_path / "stowatt/history/stowatt")
    with pytest.raises(InputError, match="HISTORY must be a folder, or a URL such as s3://"):
        read_settings(history="ftp://127.0.0.1/history")


def test_small_files_are_joined_as_they_pile_up(rig):
    for first in range(upkeep.MOST_SMALL_FILES + 1):
        table = Table.open(rig.location, INTERVALS)
        table.replace("piles", INTERVALS.frame(), rows_of(["a"], first, 1, 1.0))
    rig.call(upkeep.join_small_files, Tables(rig.runtime))
    assert len(Table.open(rig.location, INTERVALS).files().filter(tenant="piles")) == 1
    assert len(rig.rows("intervals", "piles")) == upkeep.MOST_SMALL_FILES + 1


def test_the_manuals_query_runs_in_duckdb(rig, monkeypatch):
    api, start = rig.gateway.client("acme"), int(datetime(2026, 3, 2, tzinfo=UTC).timestamp())
    add_site(api, "office-1")
    post_prices(api, "office-1", start, [0.1, 0.2])
    for load_kw in ([40] * 8, [80]):  # The second replaces a row, whose file stays on the disk.
        post_readings(api, "office-1", mean_readings(start, load_kw))
        rig.written()
    [example] = re.findall(r"```python\n(.*?duckdb.*?)```", MANUAL, re.DOTALL)
    monkeypatch.setenv("HISTORY", rig.location.root)
    duckdb.execute("SET autoinstall_known_extensions = false")
    names = {}
    exec(example, names)
    assert names["months"] == [("office-1", "2026-03", 90, 80, pytest.approx(13))]


def test_the_manual_names_every_column(rig):
    for layout in LAYOUTS:
        section = MANUAL.partition(f"\n### `{layout.name}`")[2].partition("\n#")[0]
        held = DeltaTable(f"{rig.location.root}/{layout.name}").schema().fields
        common = {"tenant", "month", "site", "generation"}
        assert {one.name for one in held} - common <= set(re.findall(r"`(\w+)`", section))
