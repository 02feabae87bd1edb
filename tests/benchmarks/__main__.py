"""Run all benchmarks, or those named, and print a Markdown table of their figures.

With STOWATT_BENCH_RELEASE, each speed is also compared with that of an earlier release.
"""

import logging
import sys
from importlib import import_module
from pathlib import Path

from tests.benchmarks.harness import DATA
from tests.benchmarks.release import beside_release

known = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(known)}")
if not DATA.is_dir():
    sys.exit(f"the benchmarks need the real data, absent from {DATA}; set STOWATT_TEST_DATA")

logging.disable()  # Kafka's and Modbus's clients would write their retries into the table.
print("| What | Measured | Target | |\n|---|---|---|---|")
for name in sys.argv[1:] or known:
    for figure in beside_release(name, import_module(f"tests.benchmarks.bench_{name}").run):
        value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
        verdict = "" if figure.met else "missed"
        print(
            f"| {figure.what} | {value} {figure.unit} | {figure.target} | {verdict} |", flush=True
        )
