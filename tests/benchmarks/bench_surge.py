"""The longest that a surge passes a group's limit, on a simulated clock."""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.harness import Figure
from tests.surge import surge

MOMENTS = (*range(120, 150, 5), 890, 895, 900)
"""Just after each control step between two routine reports, and around an interval's end."""


def seconds_over(control, at_second, delay_seconds):
    with TemporaryDirectory() as folder:
        result = asyncio.run(surge(Path(folder), control, at_second, delay_seconds=delay_seconds))
    return len(result.seconds_over)


def run():
    for control in ("central", "edge"):
        for delay_seconds, target in ((2, 10), (8, 15)):
            longest = max(seconds_over(control, moment, delay_seconds) for moment in MOMENTS)
            what = f"The longest surge, {control} control, new shares after {delay_seconds} s"
            yield Figure(what, longest, "s", at_most=target)
