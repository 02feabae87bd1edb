"""The client, and the commands that are built on it, against a real gateway."""

import time
from datetime import date, timedelta

import polars as pl
import pytest

from stowatt import load_site
from stowatt.base.timeline import to_datetime
from stowatt_client import ApiError, Client, Reading
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import Alert
from tests.builders import make_prices, make_site, run_cli, run_json
from tests.integration.every_route import SITE, furnish
from tests.integration.gateway import ledger_day, lone_gateway


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("client"), kafka, redis) as running:
        yield running.start(job_seconds=0.01)


@pytest.fixture
def tenant(request):
    return request.node.name[:60]


@pytest.fixture
def client(gateway, tenant, monkeypatch):
    """With the environment set so that the commands act for the same tenant."""
    key = gateway.call(create_key, gateway.runtime, tenant)
    for name, value in gateway.deployment.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("STOWATT_URL", gateway.deployment.url)
    monkeypatch.setenv("STOWATT_KEY", key)
    with Client(gateway.deployment.url, key) as client:
        yield client


def printed(*arguments):
    code, output, errors = run_cli(*arguments)
    assert code == 0, errors
    return output


def refusal(*arguments):
    code, output, errors = run_cli(*arguments)
    assert (code, output) == (1, "")
    return errors


def test_results_are_typed(gateway, client, tenant):
    furnish(gateway, tenant)
    assert client.schedule(SITE).intervals[0].battery_kw == 1
    assert client.telemetry(SITE).soc == 0.5
    assert client.ledger(SITE).days[-1].saving == client.fleet().totals["EUR"].saving == 3
    assert client.change_site(SITE, {"battery": {"power_kw": 4}}).battery.power_kw == 4
    readings = (Reading(time=to_datetime(time.time() - ago), power_kw=1) for ago in range(5001))
    assert client.post_readings(SITE, readings) == 5001
    assert client.post_prices("spot", make_prices([0.1, 0.2])) == 2
    with pytest.raises(ApiError, match=r"^battery\.power_kw: ") as caught:
        client.change_site(SITE, {"battery": {"power_kw": -4}})
    assert (caught.value.status, [*caught.value.fields]) == (422, ["battery.power_kw"])


def test_lists_run_on_through_their_pages(gateway, client, tenant, monkeypatch):
    monkeypatch.setattr("stowatt_client.client.PAGE_SIZE", 2)
    for name in "abcde":
        client.add_sites([make_site(id=name, group=None if name == "c" else "g")])
        gateway.emit(Alert.of(tenant, name, "example", "Wrong.", to_datetime(time.time())))
    assert [site.id for site in client.sites()] == [*"abcde"]
    assert [site.id for site in client.summaries(group="g")] == [*"abde"]
    assert [alert.subject for alert in client.alerts()] == [*"abcde"]
    assert [entry.body[0]["id"] for entry in client.audit_trail()] == [*"edcba"]


def test_sites_are_added_shown_and_deleted(client, tmp_path):
    site, file = make_site(id="007", strategy="self-consumption"), tmp_path / "site.yaml"
    file.write_text(site.model_dump_json())
    assert printed("sites", "add", file) == "Sites created: 1. Replaced: 0.\n"
    assert "exist already" in refusal("sites", "add", file)
    file.write_text(printed("sites", "show", "007"))
    assert load_site(file) == site
    assert "Replaced: 1" in printed("sites", "add", file, "--replace")
    line = printed("sites", "list").splitlines()[1]
    assert line.split()[:5] == ["007", "self-consumption", "-", "10.0", "5.0"]
    printed("sites", "delete", "007")
    assert run_json("sites", "list") == {"sites": []}
    assert "no site 007" in refusal("sites", "show", "007")


def test_an_import_sends_all_rows_or_none(client, tmp_path):
    table, template = tmp_path / "sites.csv", tmp_path / "template.json"
    template.write_text(make_site().model_dump_json())
    command = ["sites", "import", table, "--template", template]
    rows = "id;battery.power_kw\n" + "".join(f"s{n:04};{n},5\n" for n in range(1001))
    table.write_text(rows + "last;many\n", "utf-16")
    assert f"{table}, line 1003: battery.power_kw: 'many'" in refusal(*command)
    table.write_text(rows, "utf-16")
    client.add_sites([make_site(id="s1000")])
    assert f"{table}, line 1002: site s1000 exists" in refusal(*command)
    assert client.fleet().sites == 1
    assert printed(*command, "--replace") == "Sites created: 1,000. Replaced: 1.\n"
    assert client.site("s1000").battery.power_kw == 1000.5


def test_overrides_and_stops(client):
    client.add_sites([make_site(id="a", group="north")])
    assert "discharge at 2.5 kW" in printed("override", "set", "a", "--kw", -2.5, "--minutes", 30)
    [override] = client.commands()
    assert override.battery_kw == -2.5
    assert abs(override.until - override.time - timedelta(minutes=30)) < timedelta(seconds=20)
    assert "rated for 5 kW" in refusal("override", "set", "a", "--kw", 6, "--minutes", 1)
    printed("override", "stop", "--group", "north", "--reason", "fault")
    printed("override", "stop", "--all")
    printed("override", "stop", "--site", "a")
    until = to_datetime(time.time() + 600).isoformat()
    assert printed("override", "set", "a", "--kw", 1, "--until", until).count("no effect") == 3
    printed("override", "clear", "a")
    printed("override", "resume", "--site", "a")
    assert "Still in force: stop of group north" in printed("override", "resume", "--all")
    assert "not an id" in refusal("override", "stop", "--site", "")
    [left] = run_json("override", "list")["commands"]
    assert (left["kind"], left["subject"], left["reason"]) == ("stop", "north", "fault")


def test_the_ledger_is_shown_and_exported(gateway, client, tenant, tmp_path):
    client.add_sites([make_site(id=name, group="g" if name == "b" else None) for name in "abc"])
    days = [date(2025, 1, 1), date(2025, 1, 2)]
    gateway.emit(
        *(ledger_day(tenant, "a", day, saving=1.125, state_of_health=None) for day in days),
        ledger_day(tenant, "b", days[1], saving=-2, state_of_health=0.9),
    )
    assert printed("ledger", "show", "a").splitlines()[-1].split()[-2:] == ["2.25", "EUR"]
    assert len(run_json("ledger", "show", "a", "--to", days[1])["days"]) == 1
    expected = [("a", days[0], 1.125, None), ("a", days[1], 1.125, None), ("b", days[1], -2, 0.9)]
    for name, choice, rows in [
        ("all.parquet", [], expected),
        ("all.csv", [], expected),
        ("group.csv", ["--group", "g"], expected[2:]),
        ("late.parquet", ["--site", "a", "--from", days[1]], expected[1:2]),
        ("none.parquet", ["--site", "c"], []),
    ]:
        printed("ledger", "export", file := tmp_path / name, *choice)
        table = pl.read_csv(file, try_parse_dates=True) if "csv" in name else pl.read_parquet(file)
        assert table.select("site", "day", "saving", "state_of_health").rows() == rows
    assert "no site is in a group h" in refusal("ledger", "export", file, "--group", "h")
    assert "must end in" in refusal("ledger", "export", tmp_path / "ledger.xls")


def test_keys_go_through_the_api_when_a_key_is_given(gateway, client, tenant):
    old = printed("keys", "create", "--role", "viewer", "--label", "Kim").strip()
    assert "needs the role admin" in refusal("keys", "list", "--key", old)
    new = printed("keys", "rotate", client.keys()[1].id, "--tenant", tenant).strip()
    assert "valid key" in refusal("sites", "list", "--key", old)
    assert run_json("sites", "list", "--key", new) == {"sites": []}
    printed("keys", "revoke", client.keys()[2].id)
    assert f"belongs to tenant {tenant}" in refusal("keys", "create", "--tenant", "other")
    listed = [(key["label"], key["state"]) for key in run_json("keys", "list")["keys"]]
    assert listed == [("", "works"), ("Kim", "revoked"), ("Kim", "revoked")]
    assert {entry.key_id for entry in client.audit_trail()} == {client.me().id}


def test_a_command_without_a_key_says_what_it_needs(client, monkeypatch):
    monkeypatch.delenv("STOWATT_KEY")
    assert "set STOWATT_KEY" in refusal("sites", "list")
    assert "give --tenant" in refusal("keys", "list")
