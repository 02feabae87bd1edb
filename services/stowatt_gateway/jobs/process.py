"""A job's own process: a pickled `Study` comes in, and lines of JSON go out."""

import json
import os
import pickle
import sys
import threading
from typing import Any

from stowatt.base.errors import StowattError

_NICENESS = 10
"""Live control comes before studies."""


def main() -> None:
    os.nice(_NICENESS)
    reports = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A plugin may print.
    study = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_die_with_gateway, daemon=True).start()
    percent_told = -1

    def report(**fields: Any) -> None:
        print(json.dumps(fields), file=reports, flush=True)

    def progress(share: float) -> None:
        nonlocal percent_told
        if (percent := int(share * 100)) > percent_told:
            percent_told = percent
            report(progress=percent / 100)

    try:
        result, notes = study.run(progress)
    except StowattError as error:
        report(error=str(error))
    else:
        report(result=result.model_dump_json(), notes=notes)


def _die_with_gateway() -> None:
    """The gateway holds our input open, and so closes it even if it is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main()
