"""Compare speeds with an earlier release's, measured in the same run.

STOWATT_BENCH_RELEASE names a checkout of that release which has its own `.venv`.
"""

import os
import subprocess
from pathlib import Path

from tests.benchmarks.harness import DATA, Figure

CHECKOUT = os.environ.get("STOWATT_BENCH_RELEASE")
_TIMES, _RATES = {"s", "ms", "µs"}, {"records/CPU-s", "readings/CPU-s"}


def beside_release(name, run):
    """The figures of `run`, each speed followed by the release's and the ratio of the two."""
    earlier = _release_figures(name) if CHECKOUT else {}
    for figure in run():
        yield figure
        if (theirs := earlier.get(figure.what)) and figure.unit in _TIMES | _RATES:
            ratio = theirs / figure.value if figure.unit in _TIMES else figure.value / theirs
            yield Figure("… the release", theirs, figure.unit)
            yield Figure("… times as fast as the release", ratio, "×", at_least=figure.speed_up)


def _release_figures(name):
    """What the release's own benchmark of this name prints, if it has one."""
    checkout = Path(CHECKOUT).resolve(strict=True)
    if not (checkout / "tests" / "benchmarks" / f"bench_{name}.py").exists():
        return {}
    table = subprocess.check_output(
        [checkout / ".venv" / "bin" / "python", "-m", "tests.benchmarks", name],
        cwd=checkout,
        env=os.environ | {"STOWATT_TEST_DATA": str(DATA.resolve())},
        text=True,
    )
    rows = (line.split(" | ") for line in table.splitlines()[2:])
    return {
        what.removeprefix("| "): float(measured.split()[0].replace(",", ""))
        for what, measured, *_ in rows
    }
