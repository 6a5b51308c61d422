"""Runs the commands and environment of the Docker files as plain processes. No image is built.

Only places are changed: addresses become loopback ones, and folders become temporary ones.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.kernel_cache import copy_kernels
from tests.support.processes import ROOT, Process, Service, free_port, wait_until
from tests.support.ticks import check_main_job
from tickwise.store.embedded import server_binary

DOCKERFILE = (ROOT / "Dockerfile").read_text()
COMPOSE_TEXT = (ROOT / "docker-compose.yml").read_text()
SECRETS = {"TICKWISE_API_KEYS": "key", "REDIS_PASSWORD": "password"}
COMPOSE = yaml.safe_load(
    re.sub(r"\$\{(\w+)(?::-(.*?)|:\?.*?)?\}", lambda use: SECRETS.get(use[1]) or use[2] or "''", COMPOSE_TEXT)
)


def command_of(instruction):
    return json.loads(re.search(rf"^{instruction}[^\[\n]*(\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


@pytest.fixture(scope="module", params=["copied", pytest.param("empty", marks=pytest.mark.long)])
def cache(request, tmp_path_factory):
    """Only the long run starts from an empty one, and so shows that the image's step compiles all that is needed."""
    folder = tmp_path_factory.mktemp("cache")
    if request.param == "copied":
        copy_kernels(folder)
    subprocess.run([sys.executable, *command_of("RUN")[1:]], env={"TICKWISE_CACHE_DIR": str(folder)}, check=True)
    return folder


@pytest.fixture
def image(cache, tmp_path):
    """The environment of a container."""
    environment = dict(re.findall(r"^ENV (\w+)=(.*)$", DOCKERFILE, re.MULTILINE))
    places = {
        "0.0.0.0": "127.0.0.1",
        "8000": str(free_port()),
        "/data": str(tmp_path),
        "/var/cache/tickwise": str(cache),
    }
    assert places.keys() <= set(environment.values())
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return {name: places.get(value, value) for name, value in environment.items()} | {"PATH": path}


def is_healthy(environment):
    return subprocess.run(command_of("HEALTHCHECK"), env=environment, capture_output=True, check=False).returncode == 0


def test_the_image_s_command_does_the_main_job_and_compiles_nothing_more(image, cache):
    compiled = set(cache.rglob("*.nbc"))
    assert not is_healthy(image)
    keyed = {"environment": image | {"TICKWISE_API_KEYS": "key"}, "key": "key"}
    with Service(command=command_of("CMD"), port=image["TICKWISE_PORT"], **keyed) as service:
        assert is_healthy(image)
        check_main_job(service)
    assert compiled and set(cache.rglob("*.nbc")) == compiled


def test_the_compose_services_do_the_main_job_with_two_workers(image, tmp_path):
    services, port = COMPOSE["services"], free_port()

    def environment(name):
        given = services[name]["environment"]
        return image | {key: value.replace("redis:6379", f"127.0.0.1:{port}") for key, value in given.items()}

    with contextlib.ExitStack() as stack:
        store = [server_binary(), *services["redis"]["command"][1:], "--bind", "127.0.0.1", "--port", port]
        stack.enter_context(Process(store, cwd=tmp_path))
        front_end = {"command": services["api"]["command"], "environment": environment("api"), "key": "key"}
        service = stack.enter_context(Service(**front_end, port=image["TICKWISE_PORT"], ready="/healthz"))
        assert not is_healthy(image)
        for _ in range(2):
            stack.enter_context(Process(services["worker"]["command"], environment("worker")))
        wait_until(lambda: service.http.get("/readyz").json().get("workers") == 2)
        assert service.http.get("/v1/streams", headers={"Authorization": ""}).status_code == 401
        assert is_healthy(image)
        check_main_job(service)


def test_the_files_drop_root_keep_data_demand_secrets_and_publish_on_loopback_only():
    assert "UNAUTHENTICATED" not in DOCKERFILE + COMPOSE_TEXT
    assert all(f"${{{name}:?" in COMPOSE_TEXT for name in SECRETS)
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)
    assert [port for each in COMPOSE["services"].values() for port in each.get("ports", ())] == ["127.0.0.1:8000:8000"]
    assert COMPOSE["services"]["redis"]["volumes"] == [f"{volume}:/data" for volume in COMPOSE["volumes"]]
