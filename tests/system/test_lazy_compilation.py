import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.kernel_cache import copy_kernels
from tests.support.processes import PATIENT, Service
from tests.support.ticks import QUICK

FIXED = {"level_sigma": 0.01, "noise_sigma": 0.01}


@pytest.mark.long
def test_a_model_is_compiled_when_first_asked_for_while_other_streams_go_on(tmp_path):
    cache = copy_kernels(tmp_path / "cache", "local_level.*", "kalman.*")
    with Service("--data-dir", tmp_path, environment={"TICKWISE_CACHE_DIR": str(cache)}) as service:
        other, worker = service.create("other", **QUICK), service.member("worker")
        assert not list(cache.rglob("local_level.*"))
        with ThreadPoolExecutor() as pool:
            creating = pool.submit(service.stream("new").put, {"model": "local-level", "fixed": FIXED})
            answered_meanwhile = 0
            while not creating.done():
                compiling = worker.children()[1:]
                other.send({"price": 100})
                answered_meanwhile += any(each.is_running() for each in compiling)
                time.sleep(0.05)
        assert creating.result().status_code == 201 and answered_meanwhile > 5
        assert service.stream("new").send({"price": 100})["state"]["value"]["mean"] == 100
        assert list(cache.rglob("local_level.*"))


@pytest.mark.long
def test_a_worker_starts_no_compiler_for_what_was_compiled_ahead(tmp_path):
    cache = copy_kernels(tmp_path / "cache")
    environment = {"TICKWISE_CACHE_DIR": str(cache)}
    code = "from tickwise.precompile import precompile_wholly; precompile_wholly('local-level')"
    subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)
    with Service("--data-dir", tmp_path, environment=environment | PATIENT) as service:
        for stream in (service.create("ahead", model="local-level", fixed=FIXED), service.create("other", **QUICK)):
            stream.send([{"price": 100}, {"price": 101}])
            assert stream.get("/smoothed").status_code == 200
    assert "compiling hmm for smoothing" in service.log
    assert "compiling local-level" not in service.log
