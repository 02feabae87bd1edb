import pytest

from tests.integration.edge.rig import edge_site
from tests.integration.gateway import lone_gateway


@pytest.fixture(scope="session")
def gateway(tmp_path_factory, kafka, redis):
    """Its own allow-list is empty, and its time stands still until a test moves it."""
    with lone_gateway(tmp_path_factory.mktemp("edge"), kafka, redis, clock="stepped") as running:
        yield running


@pytest.fixture
async def rig(gateway, tmp_path):
    async with edge_site(gateway, tmp_path) as one:
        yield one
