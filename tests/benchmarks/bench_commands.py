"""`replay` and `demo` from start to end, and a replayed week beside its backtest."""

import json
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from tests.benchmarks.harness import DATA, Figure
from tests.builders import case_arguments
from tests.deployment import STOWATT, clean_environment, run_stowatt

CASES = DATA / "reference" / "plans"
DEMO_WATCH_SECONDS = 20


def run():
    for foresight in ("perfect", "forecast"):
        with tempfile.TemporaryDirectory() as cache:
            day = [*case_arguments(CASES / "home-25-hour-day"), "--foresight", foresight]
            for when in ("first run, which compiles", "later runs"):
                started = time.perf_counter()
                run_stowatt("replay", *day, environment=uncompiled(cache))
                seconds = time.perf_counter() - started
                yield Figure(f"A day's replay, {foresight}, {when}", seconds, "s", at_most=20)
    yield from demo()
    yield from agreement()


def uncompiled(cache):
    return clean_environment() | {"NUMBA_CACHE_DIR": cache}


def demo():
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        command = [*STOWATT, "demo", "--port", "0"]
        process = psutil.Popen(command, env=uncompiled(cache), stdout=subprocess.PIPE, text=True)
        try:
            assert "running 20 simulated sites" in process.stdout.readline()
            seconds, peak = time.perf_counter() - started, 0
            while time.perf_counter() - started < seconds + DEMO_WATCH_SECONDS:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
                time.sleep(0.5)
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()
    yield Figure("Demo of 20 sites: first run, until it serves", seconds, "s", at_most=30)
    yield Figure("Demo of 20 sites: memory of all its processes", peak / 1e6, "MB", at_most=1000)


def agreement():
    """The steel works' week under its demand charge, planned on forecasts."""
    week = [*case_arguments(CASES / "steel-demand-charge"), "--json"]
    with ThreadPoolExecutor() as pool:
        predicted, *replays = pool.map(
            lambda command: json.loads(run_stowatt(*command.split(), *week)),
            ("backtest", "replay", "replay --edge"),
        )
    saving = predicted["strategies"][0]["saving"]
    for how, replayed in zip(("", " through the edge"), replays, strict=True):
        gap = 100 * abs(replayed["saving"] / saving - 1)
        yield Figure(f"A week replayed{how}, off its backtest's saving by", gap, "%", at_most=0.5)
