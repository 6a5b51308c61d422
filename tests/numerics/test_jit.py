import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from tests.support.references import ELLIS, simulate_prices
from tickwise import Stream
from tickwise.folders import private_temporary_folder
from tickwise.numerics import random, resampling


def test_no_kernel_is_compiled_for_more_than_one_signature():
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
    for model in ("garch", "svj", "mssv", "sv-leverage", "local-level"):
        stream = Stream(model, history=prices[:30], warmup=30, particles=77, algorithm="auxiliary")
        stream.update(100)
        stream.forecast(2)
        stream.smoothed()
    modules = [module for name, module in sys.modules.items() if name.startswith("tickwise.")]
    kernels = {value for module in modules for value in vars(module).values() if numba.extending.is_jitted(value)}
    cached = [each for each in kernels if not each.targetoptions.get("forceinline")]
    assert len(cached) > 15
    assert {each.__name__: each.signatures for each in cached if len(each.signatures) > 1} == {}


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
