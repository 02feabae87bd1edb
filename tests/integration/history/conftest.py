import pytest

from tests.integration.history.rig import NOW, history_rig


@pytest.fixture(scope="session")
def shared_rig(tmp_path_factory, kafka, redis):
    with history_rig(tmp_path_factory.mktemp("history"), kafka, redis) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    shared_rig.set_time(NOW)
    return shared_rig


@pytest.fixture
def tenant(request):
    """Each test has a tenant of its own."""
    return request.node.name.removeprefix("test_").replace("[", "-").rstrip("]")[:60]


@pytest.fixture
def api(rig, tenant):
    return rig.gateway.client(tenant)
