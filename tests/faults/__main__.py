"""`make faults`: put a fleet through every fault, and print what was done and found."""

import argparse
import asyncio
import logging
import shutil
import sys
import tempfile
from pathlib import Path

from tests.faults.edge import EDGE_FAULTS, run_edge
from tests.faults.faults import FULL
from tests.faults.outages import FAILOVERS, OUTAGES, run_failovers, run_outages
from tests.faults.run import run

_ROW = "{:<42}{:>8}  {:<6}{}"
RUNS = [(run, FULL), (run_edge, EDGE_FAULTS), (run_outages, OUTAGES), (run_failovers, FAILOVERS)]


async def outcomes(folder, chosen):
    for runner, faults in RUNS:
        if faults := [fault for fault in faults if fault in chosen]:
            async for outcome in runner(folder, faults):
                yield outcome


async def main(folder, faults):
    print(_ROW.format("Fault", "Seconds", "Found", "Done"), flush=True)
    failed = []
    async for fault, done, seconds, wrong in outcomes(folder, faults):
        print(_ROW.format(fault, f"{seconds:.0f}", "WRONG" if wrong else "right", done), flush=True)
        for finding in wrong[:10]:
            print(f"    {finding}", flush=True)
        failed.append(bool(wrong))
    print(f"{failed.count(False)} passed, {failed.count(True)} failed")
    return any(failed)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("words", nargs="*", help="only the faults whose name has one of these")
words = parser.parse_args().words or [""]
known = [fault for _, faults in RUNS for fault in faults]
if not (chosen := [fault for fault in known if any(word in fault.name for word in words)]):
    parser.error(f"the faults are: {'; '.join(dict.fromkeys(fault.name for fault in known))}")
logging.disable()  # This process's own clients would tell of each outage.
folder = Path(tempfile.mkdtemp(prefix="stowatt-faults-"))
print(f"Logs are in {folder}, and stay there if something goes wrong.")
if asyncio.run(main(folder, chosen)):
    sys.exit(1)
shutil.rmtree(folder)
