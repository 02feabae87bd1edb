"""No command passes over a field of the site in silence: it obeys it, or says that it does not."""

import json
import re
from datetime import UTC, datetime
from functools import cache
from typing import get_args

import numpy as np
import pytest
import yaml
from pydantic import BaseModel

from stowatt import Site, Timeline
from stowatt.base.plugins import PluginChoice
from stowatt.site.unsized import with_stand_in_size
from stowatt_cli.replay import as_replayed
from stowatt_cli.unused_fields import unused_by, unused_notes
from tests.builders import at, make_site, run_cli, site_fields
from tests.unit.stowatt_cli.field_probes import BASE, LABELS, SITE, TARIFF

# With each, whether it plans on forecasts. Sizing by that rule tries one size, which is enough.
COMMANDS = {
    ("bill",): False,
    ("plan",): False,
    ("backtest", "--foresight", "forecast"): True,
    ("backtest", "--foresight", "perfect"): False,
    ("size", "--method", "minimum-consumption", "--foresight", "perfect"): False,
}
ONLY_LIVE = {"control", "safe_mode"}
"""Of the commands, only `replay` obeys them. The control loop has the tests of that."""
HOW_TO_MEND = """Do one of these for each:
- if a command's result depends on it, add a line to field_probes.SITE or TARIFF;
- if the commands have no use for it, list it in stowatt_cli/unused_fields.py, so that they say so;
- if it is only a label, add it to field_probes.LABELS."""


def declared(model, name):
    """As `Class.field`, by the class that declares it."""
    owner = next(one for one in model.__mro__ if name in vars(one).get("__annotations__", {}))
    return f"{owner.__name__}.{name}"


def sections_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield from [annotation] * (annotation is not PluginChoice)
    for inner in get_args(annotation):
        yield from sections_in(inner)


def fields_of(model, path=""):
    """Each field that holds a value, with a dotted path that leads to it."""
    for name, field in model.model_fields.items():
        sections = list(sections_in(field.annotation))
        yield from [(declared(model, name), path + name)] * (not sections)
        for section in sections:
            yield from fields_of(section, f"{path}{name}.")


def differences(one, other, field=None, path=""):
    if (
        isinstance(one, BaseModel)
        and isinstance(other, BaseModel)
        and type(one) is not PluginChoice
    ):
        for name in type(one).model_fields:
            pair = getattr(one, name), getattr(other, name)
            yield from differences(*pair, declared(type(one), name), f"{path}.{name}".lstrip("."))
    elif isinstance(one, tuple) and one and isinstance(one[0], BaseModel):
        for pair in zip(one, other, strict=True):
            yield from differences(*pair, field, path)
    elif one != other:
        yield field, path


def sites_of(probe):
    """The two sites as JSON, and the fields in which they differ."""
    sides = []
    for side in (r"\1", r"\2"):
        fields = yaml.safe_load(BASE)
        for name, value in yaml.safe_load(re.sub(r"<(.*?)\|(.*?)>", side, probe)).items():
            fields[name] = fields[name] | value if isinstance(fields.get(name), dict) else value
        sides.append(fields)
    try:
        changed = dict(differences(*map(Site.model_validate, sides)))
    except ValueError:  # The second site is refused, which is no silence either.
        changed = REFUSED[probe]
    return *(json.dumps(fields, default=str) for fields in sides), changed


REFUSED = {TARIFF[-1]: {"Demand.name": "tariff.demand_charges.name"}}


def is_among(path, names):
    return any(f"{path}.".startswith(f"{name}.") for name in names)


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """A command's exit code, its results, and its notes on standard error."""
    folder, random = tmp_path_factory.mktemp("fields"), np.random.default_rng(1)
    starts = at("2024-12-17T00:00:00Z") + 3600 * np.arange(17 * 24)
    hour, day = starts / 3600 % 24, starts // 86400
    pv_kw = 9 * np.maximum(np.sin((hour - 7) / 10 * np.pi), 0) * (abs(hour - 12) < 5)
    use_kw = (1 + 2 * (abs(hour - 19) < 3)) * np.where(day % 7 == 3, 0.5, 1)
    prices = 0.2 + 0.15 * np.cos((hour - 19) / 6 * np.pi) - 0.012 * pv_kw
    for name, values in {
        "load_kw": use_kw * random.uniform(0.8, 1.2, len(starts)) - pv_kw,
        "pv_kw": pv_kw,
        "price_eur_per_kwh": prices,
    }.items():
        stamps = (f"{datetime.fromtimestamp(start, UTC):%FT%TZ}" for start in starts.tolist())
        rows = (f"{stamp},{value:.4f}\n" for stamp, value in zip(stamps, values, strict=True))
        (folder / f"{name}.csv").write_text(f"timestamp,{name}\n{''.join(rows)}")

    @cache
    def run(command, site):
        (folder / "site.json").write_text(site)
        files = ["--load", folder / "load_kw.csv", "--prices", folder / "price_eur_per_kwh.csv"]
        files += ["--pv", folder / "pv_kw.csv"] * ('"pv"' in site)
        span = ["--from", "2024-12-31", "--to", "2025-01-02", "--json"]
        return run_cli(command[0], folder / "site.json", *command[1:], *files, *span)

    return run


def test_every_field_is_probed_or_known_to_be_unused():
    probed = {field for probe in SITE + TARIFF for field in sites_of(probe)[2]}
    unused = [unused_by(command[0], on_forecasts=on) for command, on in COMMANDS.items()]
    unused.append(unused_by("replay", on_forecasts=True))
    left = {
        path
        for field, path in fields_of(Site)
        if field not in probed | LABELS and not all(is_among(path, names) for names in unused)
    } - ONLY_LIVE
    assert not left, f"Nothing shows what the commands make of {sorted(left)}. {HOW_TO_MEND}"


@pytest.mark.slow
@pytest.mark.parametrize("probe", SITE + TARIFF)
def test_each_command_obeys_a_field_or_says_that_it_does_not(outcome, probe):
    first, second, changed = sites_of(probe)
    for command, on_forecasts in COMMANDS.items():
        if (
            probe in TARIFF and command[0] == "backtest" and not on_forecasts
        ):  # It has the plan's rates.
            continue
        (code, result, notes), other = outcome(command, first), outcome(command, second)
        assert code == 0, notes
        names = unused_by(command[0], on_forecasts=on_forecasts)
        if all(is_among(path, names) for path in changed.values()):
            assert result == other[1], f"{command} uses what it says that it does not"
            mentioned = re.findall(r"[\w.]+", other[2].partition("does not use the site's")[2])
            assert all(is_among(path, mentioned) for path in changed.values()), command
        else:
            assert (code, result, notes) != other, f"{command} passes over {list(changed)}"


@pytest.mark.parametrize("foresight", ["forecast", "perfect"])
def test_replay_hands_each_field_to_the_platform_or_says_that_it_does_not(foresight):
    """A run for each would take too long. `test_replay` holds the platform to the backtest."""
    timeline = Timeline(at("2024-12-31T00:00:00Z"), 60, 48)
    names = unused_by("replay", on_forecasts=foresight == "forecast")
    for probe in SITE + TARIFF:
        *sides, changed = sites_of(probe)
        if probe in REFUSED or all(is_among(path, names) for path in changed.values()):
            continue
        first, second = (
            as_replayed(Site.model_validate_json(side), timeline, foresight).model_dump_json()
            for side in sides
        )
        if (
            "meter.interval_minutes" in changed.values()
        ):  # A window is kept if the file can show it.
            finer = Timeline(timeline.start, 5, 12 * timeline.count)
            sites = (as_replayed(Site.model_validate_json(one), finer, foresight) for one in sides)
            first, second = (site.demand_window_minutes for site in sites)
        assert first != second, f"replay passes over {list(changed)}"


@pytest.mark.parametrize("command", ["bill", "plan", "backtest", "size", "replay"])
def test_a_note_names_the_platforms_fields_only_where_they_are_set(command):
    plain = make_site().model_copy(update={"battery": None})
    assert not list(unused_notes(plain, command, on_forecasts=False))
    site = make_site(device="sunspec", meter={"max_gap_minutes": 5})
    [note] = unused_notes(site, command, on_forecasts=False)
    assert "device, meter.max_gap_minutes" in note


@pytest.mark.parametrize(
    ("battery", "unused"),
    [
        ({"capacity_kwh": 10, "power_kw": 5}, ["capacity_kwh", "power_kw"]),
        ({"power_kw": 5}, ["power_kw"]),
        ({"capacity_kwh": 10, "power_kw": 5, "max_charge_kw": 2}, ["capacity_kwh"]),
        ({}, []),
    ],
)
def test_sizing_names_a_stated_power_unless_other_limits_are_scaled_by_it(battery, unused):
    site = Site.model_validate(with_stand_in_size(site_fields() | {"battery": battery}))
    notes = " ".join(unused_notes(site, "size", on_forecasts=False))
    assert re.findall(r"battery\.(\w+)", notes) == unused
