import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
import redis as redis_client

import stowatt
from stowatt.backtest.loop import simulate
from stowatt.base.timeline import to_text
from stowatt.problem.span import carry_before, shared_timeline
from stowatt_cli.inputs import Inputs
from stowatt_cli.platform import build_services
from stowatt_cli.replay import replay
from stowatt_runtime.runtime import connect
from stowatt_simulator import synthetic
from tests.builders import REFERENCE_CASES, at, case_arguments, make_site, run_json
from tests.deployment import SERVICES, Deployment, clean_environment, run_stowatt
from tests.limited_sites import limited_site
from tests.tariff_rules import RULES


@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_a_perfect_replay_earns_the_optimum_alike_on_both_brokers(data, case, kafka, redis):
    folder = data / "reference" / "plans" / case
    expected = json.loads((folder / "expected.json").read_text())
    arguments = ["replay", *case_arguments(folder), "--foresight", "perfect", "--json"]
    own_servers = clean_environment(kafka=kafka, redis=redis, partitions=2)
    with ThreadPoolExecutor() as pool:
        runs = [
            pool.submit(run_stowatt, *arguments, environment=one) for one in (None, own_servers)
        ]
    embedded, on_kafka = (json.loads(run.result()) for run in runs)

    assert embedded == on_kafka
    assert embedded["baseline_cost"] == pytest.approx(expected["baseline_cost"], abs=0.005)
    best = expected["baseline_cost"] - expected["total_cost"]
    assert 0.98 * best <= embedded["saving"] <= 1.002 * best
    assert embedded["final_soc"] == pytest.approx(0.5, abs=0.002)
    assert not redis_client.Redis.from_url(redis).keys("stowatt-replay-*")


async def test_services_in_their_own_processes_do_what_the_backtest_predicts(
    tmp_path, kafka, redis
):
    """On synthetic data, under a forecast, across a month's end and with a gap in the load."""
    site = make_site(
        timezone="Europe/Berlin",
        battery={"capacity_kwh": 80, "power_kw": 40, "charge_efficiency": 0.9, "initial_soc": 0.5},
        tariff={"import_price": {"market": "spot", "adder_per_kwh": 0.1}, "demand_rate_per_kw": 5},
        grid={"export_limit_kw": 0},
        meter={"interval_minutes": 60},
    )
    hours = stowatt.Timeline(at("2024-01-15T00:00:00Z"), 60, 20 * 24)
    load_kw = next(synthetic.fleet(1))[1](hours)
    load_kw[16 * 24 + 3] = None
    load = stowatt.Series.regular(hours, load_kw)
    markets = {"spot": synthetic.prices(hours.start, hours.end)}
    timeline = shared_timeline(site, markets, load, date(2024, 1, 31), date(2024, 2, 2))
    before = carry_before(site, markets, load, timeline)  # As `stowatt backtest --from` does.
    predicted = simulate(site, markets, load, timeline, before=before)

    with Deployment(tmp_path, kafka, redis, clock="stepped") as deployment:
        deployment.start(*SERVICES)
        async with connect(deployment.settings) as runtime:
            inputs = Inputs(site, markets, load, timeline)
            services = build_services(runtime)
            result = await replay(runtime, services, deployment.url, "acme", inputs, "forecast")

    assert predicted.saving > 10
    assert result["baseline_cost"] == pytest.approx(predicted.baseline_cost, abs=0.005)
    assert result["saving"] == pytest.approx(predicted.saving, rel=0.005)
    assert result["missing_intervals"] == 1
    assert not deployment.records("dead-letters")


def test_a_perfect_replay_keeps_to_the_batterys_limits_and_the_sites_target(tmp_path):
    """The dear hours come before the target, so a replay that passed over it would save more."""
    battery = {"max_charge_kw": 2, "standby_kw": 0.1, "max_cycles_per_day": 0.6, "initial_soc": 0.5}
    dear = {"name": "dear", "when": {"hours": "02:00-04:00"}, "import_price": 0.5}
    site = make_site(
        battery=battery | {"self_discharge_per_day": 0.02},
        tariff={"import_price": 0.1, "periods": [dear]},
        planning={"target": {"time": "2024-01-08T04:00:00Z", "soc": 0.4}},
    )
    (tmp_path / "site.json").write_text(site.model_dump_json())
    rows = "".join(f"2024-01-08T0{hour}:00:00Z,3\n" for hour in range(8))
    (tmp_path / "load.csv").write_text(f"timestamp,load_kw\n{rows}")
    arguments = [tmp_path / "site.json", "--load", tmp_path / "load.csv", "--foresight", "perfect"]
    [predicted] = run_json("backtest", *arguments)["strategies"]
    replayed = json.loads(run_stowatt("replay", *arguments, "--json"))
    for name in ("baseline_cost", "saving", "final_soc"):
        assert replayed[name] == pytest.approx(predicted[name], abs=0.02), name


def solar_home(folder, names, tariff, **fields):
    """The arguments for the last of nine synthetic days, at a step of an hour."""
    case = limited_site(3, names, count=24, history_days=8, tariff=tariff, **fields)
    (folder / "site.json").write_text(case.site.model_dump_json())
    arguments = [folder / "site.json", "--from", "2024-01-08"]
    for flag, column, series in (
        ("--load", "load_kw", case.load),
        ("--pv", "pv_kw", case.load.pv),
        ("--prices", "price_eur_per_kwh", case.markets["spot"]),
    ):
        rows = (
            f"{to_text(t)},{v:.4f}\n" for t, v in zip(series.starts, series.values, strict=True)
        )
        (folder / f"{column}.csv").write_text(f"timestamp,{column}\n{''.join(rows)}")
        arguments += [flag, folder / f"{column}.csv"]
    return arguments


@pytest.mark.parametrize(
    ("names", "tariff", "foresight"),
    [
        (["curtailment", "export limit", "shared inverter", "cycle limit"], None, "forecast"),
        (
            ["curtailment", "export limit", "uneven power", "standby"],
            RULES["all of them"],
            "forecast",
        ),
        (["export limit", "shared inverter", "no grid charging"], RULES["ratchet"], "perfect"),
    ],
    ids=["solar", "tariff rules", "perfect"],
)
def test_a_replay_curtails_and_starts_from_earlier_peaks_as_the_backtest_does(
    tmp_path, names, tariff, foresight
):
    """What the replay says that it does not use is set too, and must do no harm."""
    unused = {"group": "street", "meter": {"interval_minutes": 60, "includes_battery": False}}
    arguments = [*solar_home(tmp_path, names, tariff, **unused), "--foresight", foresight]
    [predicted] = run_json("backtest", *arguments)["strategies"]
    replayed = json.loads(run_stowatt("replay", *arguments, "--json"))
    assert [day["day"] for day in replayed["days"]] == ["2024-01-08"]
    assert predicted["saving"] > 0.5
    for name in ("baseline_cost", "total_cost", "saving", "final_soc"):
        assert replayed[name] == pytest.approx(predicted[name], abs=0.02), name
