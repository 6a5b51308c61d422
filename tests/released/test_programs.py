"""A program that was written against a release keeps working."""

import sys

import pytest

from tests.released import client_program
from tests.released.releases import output_of
from tests.support.processes import PATIENT, Service, clean_environment
from tests.test_public_surface import surface

pytestmark = pytest.mark.released


@pytest.fixture(scope="module")
def new_service(release, tmp_path_factory):
    """One for each release, whose clients use the same stream ids."""
    with Service("--data-dir", tmp_path_factory.mktemp("clients") / "data", environment=PATIENT) as service:
        yield service
    assert "Traceback" not in service.log


@pytest.mark.xdist_group("clients")
@pytest.mark.parametrize("check", client_program.CHECKS)
@pytest.mark.parametrize("kind", ["Client", "AsyncClient"])
def test_a_released_client_works_with_the_new_service(release, new_service, kind, check):
    origins = release.run("python", "-I", client_program.__file__, new_service.url, kind, check)
    release.check_own_code(origins.splitlines())


def test_all_of_the_released_surface_is_still_offered(release):
    listed = set((release.source / "tests/public-surface.txt").read_text().splitlines())
    assert listed - surface() == set()


def test_the_documented_command_still_compiles_ahead(tmp_path):
    """A module that only forwards names would exit cleanly too, so numba is asked to say what it loads or saves."""
    environment = clean_environment() | {"NUMBA_DEBUG_CACHE": "1"}
    assert "[cache] data" in output_of([sys.executable, "-m", "tickwise.engine.warm_up"], tmp_path, environment)
