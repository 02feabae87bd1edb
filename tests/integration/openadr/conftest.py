import secrets

import pytest
import pytest_asyncio

from stowatt_gateway.app import build as build_gateway
from stowatt_runtime.runtime import connect
from tests.deployment import Deployment
from tests.integration.openadr.rig import rig_for
from tests.integration.openadr.vtn import Vtn
from tests.openadr_events import NOON


@pytest.fixture
def vtn(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Vtn() as server:
        yield server


@pytest.fixture(scope="session")
def program_deployment(tmp_path_factory, kafka, redis):
    """No service runs on it."""
    folder = tmp_path_factory.mktemp("openadr")
    return Deployment(folder, kafka, redis, clock="stepped", allowed_openadr="127.0.0.1")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def connected(program_deployment):
    async with connect(program_deployment.settings) as runtime:
        yield runtime, build_gateway(runtime)


@pytest_asyncio.fixture(loop_scope="module")
async def rig(connected, vtn):
    await connected[0].clock.set(NOON)
    async with rig_for(*connected, f"tenant-{secrets.token_hex(4)}", vtn) as rig:
        yield rig
