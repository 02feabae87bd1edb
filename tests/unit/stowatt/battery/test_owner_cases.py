"""Battery owners' published cases, restated with the fields that describe them."""

import numpy as np
import pytest
import yaml

from stowatt import Site, plan, read_load, read_prices
from stowatt.costs import account
from tests.builders import run_cli, run_json


@pytest.fixture
def restated(data, tmp_path):
    """The arguments of a command on a case, with more fields in its site."""

    def arguments(name, site="site.yaml", **sections):
        folder = data / "cases" / name
        fields = yaml.safe_load((folder / site).read_text())
        fields |= {key: fields.get(key, {}) | more for key, more in sections.items()}
        (tmp_path / site).write_text(yaml.safe_dump(fields))
        prices = ["--prices", folder / "prices.csv"] * (folder / "prices.csv").exists()
        return [tmp_path / site, "--load", folder / "load.csv", *prices]

    return arguments


CURTAILABLE = {"pv": {"curtailable": True}}
CASES = [
    # The case's 1.25 is for the old schedule. Planned anew, the battery covers its own standby.
    ("standby-loss", {"battery": {"standby_kw": 0.03}}, {"saving": 1.40}),
    ("standby-loss", {"battery": {"self_discharge_per_day": 0.01}}, {"saving": 3.70}),
    (
        "asymmetric-power",
        {"site": "power-11.5.yaml", "battery": {"max_charge_kw": 5}},
        {"saving": 7.63},
    ),
    (
        "asymmetric-power",
        {"site": "power-5.yaml", "battery": {"max_discharge_kw": 11.5}},
        {"saving": 7.63},
    ),
    ("no-grid-charging", {"battery": {"grid_charging": False}}, {"saving": 92.51}),
    ("cycle-limit", {"battery": {"max_cycles_per_day": 3}}, {"saving": 2.06, "total_cost": 0.79}),
    (
        "charge-taper",
        {"battery": {"charge_taper": [{"above_soc": 0.8, "power_kw": 1}]}},
        {"saving": 1.68},
    ),
    (
        "pv-curtailment",
        CURTAILABLE,
        {"baseline_cost": 63.85, "total_cost": -59.66, "saving": 123.52},
    ),
    ("export-limit-paid", CURTAILABLE, {"baseline_cost": -11.34, "saving": 130.59}),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["plan"], ["backtest", "--foresight", "perfect"]], ids=" ".join
)
@pytest.mark.parametrize(("name", "changes", "right"), CASES, ids=[case[0] for case in CASES])
def test_a_case_gives_its_right_value(restated, command, name, changes, right):
    result = run_json(*command, *restated(name, **changes))
    result = result.get("strategies", [result])[0]
    assert {key: result[key] for key in right} == pytest.approx(right, abs=0.0051)


@pytest.mark.parametrize(
    ("name", "loss", "saving"),
    [
        ("standby-loss", {"standby_kw": 0.03}, 1.25),
        ("part-load-efficiency", {"running_loss_kw": 0.06}, 0.92),
    ],
)
def test_a_loss_costs_the_old_schedule_most_of_its_saving(data, name, loss, saving):
    folder = data / "cases" / name
    fields = yaml.safe_load((folder / "site.yaml").read_text())
    prices, load = read_prices(folder / "prices.csv"), read_load(folder / "load.csv")
    old = plan(Site.model_validate(fields), prices, load)
    fields["battery"] |= loss
    site = Site.model_validate(fields)
    rates = site.rates_on(old.timeline, {"DE-LU": prices})
    costs, _ = account(site.battery, rates, old.load_kw, old.battery_kw)
    assert costs.saving == pytest.approx(saving, abs=0.005)
    assert costs.saving + 0.1 < plan(site, prices, load).saving < old.saving


def test_solar_that_fills_a_shared_inverter_leaves_no_room(restated, data, tmp_path):
    load = read_load(data / "cases" / "hybrid-inverter" / "load.csv")
    stamps = np.datetime_as_string(load.starts.astype("datetime64[s]"), timezone="UTC")
    rows = (f"{stamp},{5 * (kw > 0)}\n" for stamp, kw in zip(stamps, load.values, strict=True))
    (tmp_path / "pv.csv").write_text("timestamp,pv_kw\n" + "".join(rows))
    arguments = restated("hybrid-inverter", pv={"shared_inverter_kw": 5})
    assert run_json("plan", *arguments, "--pv", tmp_path / "pv.csv")["saving"] == pytest.approx(0)
    assert "pv.shared_inverter_kw" in " ".join(run_json("plan", *arguments)["notes"])


def test_export_above_the_limit_is_curtailed_or_warned_of(restated):
    assert run_json("bill", *restated("export-limit-zero", **CURTAILABLE))["total_cost"] == 0
    for command in ("bill", "plan", "backtest"):
        _, output, errors = run_cli(command, *restated("export-limit-zero"))
        assert "breaks the export limit of 0 kW in 4 of 24 intervals" in output + errors
    assert "242 of 1344" in " ".join(run_json("plan", *restated("export-limit-paid"))["notes"])


def test_a_charge_target_is_met_in_all_three_modes(restated, tmp_path):
    arguments, last = restated("target-ignored"), "2024-01-10T16:45:00Z"
    intervals = run_json("plan", *arguments)["intervals"]
    assert next(one["soc"] for one in intervals if one["start"] == last) == pytest.approx(0.7)
    for foresight in ("perfect", "forecast"):
        table = tmp_path / f"{foresight}.csv"
        run_json("backtest", *arguments, "--foresight", foresight, "--export-intervals", table)
        header, *rows = (
            line.replace('"', "").split(",") for line in table.read_text().splitlines()
        )
        assert float(rows[71][header.index("soc")]) == pytest.approx(0.7, abs=1e-3)
