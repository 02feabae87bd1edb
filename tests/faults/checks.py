"""What must hold after a fault. Each check yields what it finds wrong."""

import numpy as np

from stowatt.base.timeline import HOUR, Timeline
from stowatt_runtime.events import Ledger
from stowatt_runtime.kafka.archive import open_archive, parse
from tests.faults.fleet import GROUP, MEMBERS, STEP, STOPPED

SLACK = 0.001
"""Of the rated power: SunSpec registers hold a setpoint only so finely."""


def differences(ledger, expected):
    """To the last digit, but for revisions, which count batches.

    A group's shares depend on the order of its members' news, so only their meters can judge them.
    """
    for day in sorted(day for day in {*ledger, *expected} if day[0] not in MEMBERS):
        ours, theirs = ledger.get(day, {}), expected.get(day, {})
        for name in sorted({*ours, *theirs} - {"revision"}):
            if ours.get(name) != theirs.get(name):
                yield f"{' '.join(day)}: {name} is {ours.get(name)}, not {theirs.get(name)}"


def _flows(fleet, one):
    grid_kw = np.array([interval.mean_kw for interval in fleet.metered[one.site.id]])
    timeline = Timeline(fleet.start, STEP // 60, len(grid_kw))
    return timeline, grid_kw, one.device.plant.load(timeline)


def _excess_kw(fleet, one):
    """How far the meter went past a limit, beyond where the load alone would have taken it."""
    _, grid_kw, load_kw = _flows(fleet, one)
    grid = one.site.grid
    floor_kw = -np.inf if grid.export_limit_kw is None else -grid.export_limit_kw
    over_kw = grid_kw - np.maximum(grid.import_limit_kw, load_kw)
    return np.maximum(over_kw, np.minimum(floor_kw, load_kw) - grid_kw)


def site_breaches(fleet):
    for one in fleet.world.sites:
        name, battery, plant = one.site.id, one.site.battery, one.device.plant
        if (excess_kw := _excess_kw(fleet, one).max()) > SLACK * battery.power_kw:
            yield f"{name} broke a grid limit by {excess_kw:.3f} kW"
        if not battery.min_soc - 0.005 <= plant.soc <= battery.max_soc + 0.005:
            yield f"{name} has a charge of {plant.soc:.3f}"
        if name == STOPPED and plant.charged_kwh + plant.discharged_kwh:
            yield f"{name} moved in spite of its emergency stop"


def breaches(fleet):
    yield from site_breaches(fleet)
    members = [one for one in fleet.world.sites if one.site.id in MEMBERS]
    grid_kw, load_kw = sum(np.array(_flows(fleet, one)[1:]) for one in members)
    excess_kw = (grid_kw - np.maximum(GROUP["import_limit_kw"], load_kw)).max()
    if excess_kw > SLACK * sum(one.site.battery.power_kw for one in members):
        yield f"the group broke its limit by {excess_kw:.3f} kW"


def intervals_at_a_limit(fleet):
    """Without any, `breaches` would prove nothing."""
    return sum(int((_excess_kw(fleet, one) > -0.1).sum()) for one in fleet.world.sites)


def disagreements_with_meters(fleet, ledger, names=None):
    """Against the simulator's own counters, and a bill that is worked out here."""
    for one in (one for one in fleet.world.sites if names is None or one.site.id in names):
        name, plant, tariff = one.site.id, one.device.plant, one.site.tariff
        timeline, grid_kw, _ = _flows(fleet, one)
        if one.site.meter.source == "device" and fleet.undriven:
            unread = slice(fleet.undriven[0], fleet.undriven[-1] + 2)
            grid_kw[unread] = grid_kw[unread].mean()  # Only the registers' total can be known.
        prices = np.array([fleet.prices[start // HOUR * HOUR] for start in timeline.starts])
        bought_kwh, sold_kwh = (np.maximum(sign * grid_kw, 0) * timeline.hours for sign in (1, -1))
        truth = {
            "settled_intervals": timeline.count,
            "imported_kwh": bought_kwh.sum(),
            "exported_kwh": sold_kwh.sum(),
            "charged_kwh": plant.charged_kwh,
            "discharged_kwh": plant.discharged_kwh,
            "energy_cost": bought_kwh @ (prices + tariff.import_price.adder_per_kwh)
            - (sold_kwh @ prices if tariff.export_price else 0),
        }
        for figure, value in truth.items():
            booked = sum(day[figure] for (site, _), day in ledger.items() if site == name)
            if abs(booked - value) > 0.005:
                yield f"{name}: {figure} is {booked:.4f}, and the meter says {value:.4f}"


async def undone_safeguards(fleet):
    found = []
    commands = (await fleet.call("GET", "/v1/commands"))["commands"]
    if ("stop", STOPPED) not in [(command["kind"], command["subject"]) for command in commands]:
        found.append("the emergency stop has been lifted")
    headers = {"Authorization": f"Bearer {fleet.revoked_key['secret']}"}
    if (status := (await fleet.http.get("/v1/me", headers=headers)).status_code) != 401:
        found.append(f"a revoked key was answered with {status}")
    return found


async def falling_revisions(fleet):
    latest, found = {}, []
    async with open_archive(fleet.cluster.settings) as archive:
        for partition in range(fleet.runtime.partitions):
            async for records in archive.read(Ledger, partition):
                for entry in filter(None, (parse(Ledger, record) for record in records)):
                    if entry.revision < latest.get(day := (entry.site, entry.day), 0):
                        found.append(f"{day}: revision {entry.revision} follows {latest[day]}")
                    latest[day] = entry.revision
    return found
