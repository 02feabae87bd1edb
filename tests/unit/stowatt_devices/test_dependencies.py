"""The import contracts cannot show this, since the library imports numba inside functions."""

import subprocess
import sys

IMPORT_ALL = """
import pkgutil, sys
for absent in ("aiokafka", "faust", "kafka", "numba", "redis"):
    sys.modules[absent] = None
import stowatt_devices
for module in pkgutil.walk_packages(stowatt_devices.__path__, "stowatt_devices."):
    __import__(module.name)
    print(module.name)
"""


def test_the_loop_and_the_drivers_import_without_kafka_redis_or_numba():
    done = subprocess.run([sys.executable, "-c", IMPORT_ALL], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {"stowatt_devices.loop.controller", "stowatt_devices.sunspec"} <= {*done.stdout.split()}
