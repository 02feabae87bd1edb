"""What every benchmark shares. Each `bench_*.py` has `run()`, which yields `Figure`s."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

DATA = Path(os.environ.get("STOWATT_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    speed_up: float | None = None
    """The target for how many times as fast as the release this is."""

    @property
    def target(self):
        if self.at_most is not None:
            return f"≤ {self.at_most:,g}"
        return "" if self.at_least is None else f"≥ {self.at_least:,g}"

    @property
    def met(self):
        too_high = self.at_most is not None and self.value > self.at_most
        too_low = self.at_least is not None and self.value < self.at_least
        return not (too_high or too_low)


def best_seconds(action, repeats=5):
    """The shortest of several runs, which is the one least disturbed by other work."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def cpu_seconds(processes):
    """Of these `psutil` processes, and of the children that they have waited for."""
    return sum(sum(process.cpu_times()[:4]) for process in processes)
