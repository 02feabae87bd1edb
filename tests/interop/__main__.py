"""Run the OpenADR client against the real `openleadr-vtn`. `make interop` builds it first.

That server listens on every interface, so all of this runs in a network namespace of its own,
which has nothing but loopback.
"""

import asyncio
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from stowatt_cli.platform import embedded_servers
from stowatt_runtime.settings import Settings
from tests.integration.openadr.story import run_story
from tests.interop.openleadr import openleadr


def main():
    if sys.argv[1:] != ["inside"]:
        as_root = ["--map-root-user"] if os.geteuid() else []
        again = [sys.executable, "-m", __package__, "inside"]
        os.execvp("unshare", ["unshare", "--net", *as_root, *again])
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("this network namespace has more than loopback, so the server is not started")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    os.environ["no_proxy"] = "*"
    with (
        tempfile.TemporaryDirectory(prefix="stowatt-interop-") as folder,
        openleadr(Path(folder)) as vtn,
        embedded_servers() as servers,
    ):
        allowed = dict.fromkeys(("allowed_devices", "allowed_openadr"), "127.0.0.1")
        settings = Settings.model_construct(
            **servers, **allowed, clock="stepped", telemetry_seconds=300
        )
        asyncio.run(run_story(settings, vtn))
        print(f"openleadr-vtn: {len(vtn.ids)} events followed, {len(vtn.reports())} reports taken")


if __name__ == "__main__":
    main()
