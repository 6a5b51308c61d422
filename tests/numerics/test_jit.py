import collections
import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from tests.support.loops import copies_in, count_loops
from tests.support.processes import ROOT
from tests.support.references import ELLIS, simulate_prices
from tickwise import Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.folders import private_temporary_folder
from tickwise.models.data import Frame, Series
from tickwise.numerics.elementary import exp32
from tickwise.numerics.jit import f32
from tickwise.numerics.random import next_words, random_words

SV = {"mu": -9, "phi": 0.97, "sigma": 0.2}
# What a tick of the main models calls, and their seeds' likelihoods. A kernel's code includes all that it calls.
HOT = {
    "filters.liu_west_kernels": ["observe"],
    "models.space": ["constrain"],
    "models.hmm.kernels": ["step", "forward", "admissible", "predict", "describe"],
    "models.garch.kernels": ["forward", "components"],
    "models.garch.candle_kernels": ["forward", "step"],
    "models.garch.two_factor_tick": ["step", "predict", "describe"],
    "models.sv.tick": ["step", "look_ahead", "predict", "describe"],
    "models.sv.plain": ["step", "run"],
    "models.sv.lattice": ["_run"],
    "numerics.resampling": ["multiply_weights", "reweight_by_logs"],
    "numerics.summaries": ["summarise_rows"],
    "numerics.mixture": ["evaluate", "solve_tails"],
    "numerics.merging": ["merge"],
}
# `_rescale_lane` strides over one lane, and runs only for a return that is far outside it.
RARE_SCALAR_LOOPS = {"tickwise.models.sv.lattice._run": 1}


@pytest.fixture(scope="module")
def kernels():
    """Those that streams of many kinds have called, by name."""
    prices = simulate_prices(120, 0)
    for spec in ({}, {"fixed": ELLIS}, {"options": {"regimes": 1}, "tick_size": 0.5, "particles": 77}):
        stream = Stream.restore(Stream("hmm", history=prices, warmup=100, **spec).snapshot())
        for price in (100, 101.5, 1e-9):
            stream.update(price)
        stream.forecast(3)
    ticks = [{"time": second, "price": round(price, 1)} for second, price in enumerate(prices)]
    stream = Stream.restore(Stream("jump-diffusion", history=ticks[:110], warmup=110).snapshot())
    for tick in ticks[110:]:
        stream.update(tick)
    stream.forecast(horizon="1m")
    for model in ("sv-t", "two-factor", "two-factor-candles"):
        Stream(model, history=prices[:30], warmup=30, particles=77).update(100)
    Stream("sv", fixed=SV, algorithm="bootstrap", input="return").update(0.01)
    space = make_plan({"model": "sv", "fixed": SV}).space(Frame(1.0))
    space.model.run_filter(space.constrain(np.empty((0, 64), np.float32)), Series(*np.zeros((6, 3))), 0)
    for model in ("garch", "svj", "mssv", "sv-leverage", "local-level"):
        stream = Stream(model, history=prices[:30], warmup=30, particles=77, algorithm="auxiliary")
        stream.update(100)
        stream.forecast(2)
        stream.smoothed()
    modules = [module for name, module in sys.modules.items() if name.startswith("tickwise.")]
    found = {value for module in modules for value in vars(module).values() if numba.extending.is_jitted(value)}
    used = [each for each in found if each.signatures and not each.targetoptions.get("forceinline")]
    assert len(used) > 40
    return {f"{each.__module__}.{each.__name__}": each for each in used}


def test_no_kernel_is_compiled_for_more_than_one_signature(kernels):
    assert {name: each.signatures for name, each in kernels.items() if len(each.signatures) > 1} == {}


def test_the_hot_loops_are_vectorised(kernels):
    names = [f"tickwise.{module}.{name}" for module in HOT for name in HOT[module]]
    counts = {name: count_loops(kernels[name]) for name in names}
    slow = [name for name, count in counts.items() if count.scalar > RARE_SCALAR_LOOPS.get(name, 0) or not count.vector]
    assert {name: counts[name] for name in slow} == {}


def test_the_generator_s_loops_are_vectorised():
    """They hold no floats, so nothing but their own vector loop shows it."""
    for kernel, arguments in ((random_words, (0, 0, 0, 8)), (next_words, np.ones((2, 256), np.uint32))):
        kernel(*arguments)
        assert count_loops(kernel).vector


def test_a_loop_that_calls_a_library_is_seen_to_be_scalar():
    def counted(function):
        @numba.njit
        def kernel(values):
            for i in range(len(values)):
                values[i] = f32(3) * function(values[i])

        kernel(np.ones(8, np.float32))
        return count_loops(kernel)

    assert counted(exp32).vector and not counted(exp32).scalar
    assert counted(math.erf).scalar


def test_no_two_kernels_share_a_copy_of_a_third(kernels):
    copies = collections.Counter(name for each in kernels.values() for name in copies_in(each))
    assert copies and max(copies.values()) == 1


def run_tests_on(processor, features, tests, cache):
    settings = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": features, "TICKWISE_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(command, env=os.environ | settings, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:]


def test_the_arithmetic_is_right_with_the_oldest_instructions_and_no_fused_multiply_add(tmp_path):
    run_tests_on("generic", "", [f"tests/numerics/test_{name}.py" for name in ("elementary", "random")], tmp_path)


@pytest.mark.long
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("processor", "features"), [("generic", ""), ("haswell", "+avx2,+fma")])
def test_the_models_are_right_without_avx_512(processor, features, tmp_path):
    if features and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    models = [f"tests/models/test_{name}.py" for name in ("hmm", "sv", "garch")]
    others = ["tests/numerics", "--ignore", __file__, "tests/filters/test_liu_west.py"]
    run_tests_on(processor, features, [*models, *others], tmp_path)


def test_the_cache_falls_back_on_a_temporary_folder_and_leaves_numba_s_setting_alone(tmp_path):
    (tmp_path / "file").touch()
    environment = {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path)}
    script = "import numba, tickwise.numerics.random as r; r.Draws(0, 0).uniform(0); assert not numba.config.CACHE_DIR"
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert list(tmp_path.glob("tickwise-*/kernels-*/*/*.nbi"))


def test_a_temporary_folder_that_others_can_write_to_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    shared = tmp_path / f"tickwise-{os.getuid()}"
    assert private_temporary_folder() == shared
    shared.chmod(0o777)
    assert private_temporary_folder() != shared
