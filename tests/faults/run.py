"""Run the fleet undisturbed, run it again through faults, and compare."""

import time
from typing import NamedTuple

from stowatt_runtime.local.apache_kafka import apache_kafka
from stowatt_runtime.local.embedded import valkey
from tests.deployment import SERVICES
from tests.faults import checks
from tests.faults.cluster import Cluster
from tests.faults.faults import dispatch_away
from tests.faults.fleet import MEMBERS, fleet_on

_FEWEST_INTERVALS = 9
"""In a shorter night no site reaches a limit."""


class Outcome(NamedTuple):
    fault: str
    done: str
    seconds: float
    wrong: list[str]


async def run(folder, faults):
    """Yields an outcome for each fault, on a broker and a Redis of its own."""
    count = max(sum(fault.intervals for fault in faults), _FEWEST_INTERVALS)
    with (
        apache_kafka(folder) as broker,
        valkey(folder, durable=True) as redis,
        Cluster(folder / "disturbed", broker, redis) as cluster,
    ):
        began = time.monotonic()
        with Cluster(folder / "undisturbed", broker, redis) as calm:
            calm.start("up")
            cluster.start(*SERVICES)
            expected, done, wrong = await _undisturbed(calm, count)
        yield Outcome("none", done, time.monotonic() - began, wrong)

        async with fleet_on(cluster, count) as fleet:
            for fault in faults:
                began = time.monotonic()
                done = await fault.run(fleet)
                ledger = await fleet.ledger()
                wrong = [
                    *checks.differences(ledger, expected[fleet.count]),
                    *checks.disagreements_with_meters(fleet, ledger, MEMBERS),
                    *await _wrong_at_any_time(fleet),
                ]
                yield Outcome(fault.name, done, time.monotonic() - began, wrong)

            began = time.monotonic()
            done, wrong = await dispatch_away(fleet), await _wrong_at_the_end(fleet)
            yield Outcome("dispatch away while time goes on", done, time.monotonic() - began, wrong)


async def _undisturbed(cluster, count):
    """The ledger after each interval, with what was done and found."""
    async with fleet_on(cluster, count) as fleet:
        ledgers = {}
        while fleet.count < count:
            await fleet.interval()
            ledgers[fleet.count] = await fleet.ledger()
        wrong = await _wrong_at_the_end(fleet)
        if not (binding := checks.intervals_at_a_limit(fleet)):
            wrong.append("no limit was ever reached")
    return (
        ledgers,
        f"{len(fleet.world.sites)} sites, {count} intervals, {binding} at a limit",
        wrong,
    )


async def _wrong_at_any_time(fleet):
    letters = (await fleet.call("GET", "/v1/dead-letters"))["letters"]
    return [
        *checks.breaches(fleet),
        *await checks.undone_safeguards(fleet),
        *(f"{letter['service']} made a dead letter: {letter['reason']}" for letter in letters),
        *(f"{name} ended unasked" for name in fleet.cluster.ended()),
    ]


async def _wrong_at_the_end(fleet):
    await fleet.send_what_is_late()
    return [
        *await _wrong_at_any_time(fleet),
        *checks.disagreements_with_meters(fleet, await fleet.ledger()),
        *await checks.falling_revisions(fleet),
    ]
