import os
import subprocess
import sys

import pytest
from hypothesis import settings

from tests.support.processes import ROOT, Service, Store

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


@pytest.fixture(scope="session")
def example_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    options = ["--quiet", "--no-build-isolation", "--no-index", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT / "examples/growth"], check=True)
    return folder


@pytest.fixture
def example_installed(example_folder, monkeypatch):
    """The growth model, as pip installs it, for this process and those that it starts."""
    monkeypatch.syspath_prepend(example_folder)
    monkeypatch.setenv("PYTHONPATH", str(example_folder), prepend=os.pathsep)
