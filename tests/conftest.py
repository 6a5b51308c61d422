import os
import subprocess
import sys

import pytest
from hypothesis import settings

from tests.support import stores
from tests.support.processes import ROOT, Service

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"service", "store", "place"} & set(item.fixturenames):
            item.add_marker("any_store")


@pytest.fixture(scope="session")
def shared_store(tmp_path_factory):
    with stores.make_store(tmp_path_factory.mktemp("data")) as running:
        yield running


@pytest.fixture(scope="session")
def service(shared_store):
    """One `tickwise serve`, for the tests that do it no harm."""
    with Service("--redis", shared_store.url, environment={"TICKWISE_REPLY_TIMEOUT": "30"}) as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture
def place(request, tmp_path):
    """The flags that give `tickwise serve` a fresh store. It starts the embedded one itself."""
    if stores.KIND == "embedded":
        return "--data-dir", tmp_path / "data"
    return "--redis", request.getfixturevalue("store").url


@pytest.fixture
def name(request):
    """A stream id that no other test uses."""
    return request.node.name[-120:]


@pytest.fixture
def store(tmp_path):
    with stores.make_store(tmp_path / "store") as running:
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
