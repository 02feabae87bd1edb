"""Size a battery for a year of the office on forecasts, on two cores, as `stowatt size` does."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from stowatt.sizing import size
from tests.benchmarks.harness import Figure
from tests.benchmarks.years import year


def run():
    site, *data = year("office", demand_rate_per_kw=15)
    started = time.perf_counter()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as second_core:
        sizing = size(site.model_copy(update={"battery": None}), *data, executor=second_core)
    seconds = time.perf_counter() - started
    assert sizing.candidates
    yield Figure("Sizing a year under a demand charge", seconds, "s", at_most=120)
