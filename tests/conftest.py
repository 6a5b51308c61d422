import pytest
from hypothesis import settings

from tests.support.processes import Service, Store

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `tickwise serve`, with its embedded store, for the tests that do it no harm."""
    folder = tmp_path_factory.mktemp("data")
    with Service("--data-dir", folder, environment={"TICKWISE_REPLY_TIMEOUT": "30"}) as running:
        running.data_dir = folder
        yield running
    assert "Traceback" not in running.log


@pytest.fixture
def name(request):
    """A stream id that no other test uses."""
    return request.node.name[-120:]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as running:
        yield running
