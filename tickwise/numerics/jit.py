"""The numba settings that every kernel shares, and the cache of compiled code.

A loop vectorises only if it calls nothing but `inlined` functions and keeps to one float width, so kernels cast
every constant with `f32`. Each kernel is always called with the same argument types: numba's cache index is not safe
against two processes that save different signatures at once.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from tickwise.folders import private_temporary_folder, user_folder, writable
from tickwise.numerics.linking import WithOwnCopies
from tickwise.numerics.sources import source_digest

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

# Inside a kernel these are casts. They are `Any` because numba, not numpy, types the expressions around them.
f32: Any = np.float32
f64: Any = np.float64
i32: Any = np.int32
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64


@functools.cache
def _cache_root() -> Path:
    chosen = os.environ.get("TICKWISE_CACHE_DIR")
    root = writable(Path(chosen)) if chosen else user_folder("XDG_CACHE_HOME", ".cache")
    return root or private_temporary_folder()


@functools.cache
def cache_folder(*modules: str) -> Path:
    """Named after these modules' source and all that they import, because numba misses a change in another file."""
    return _cache_root() / f"kernels-{source_digest(modules, numba.__version__)}"


def _compile_cached(function: Function, fastmath: set[str], **options: bool) -> Function:
    # numba reads its setting when a function is decorated. It is put back so that the user's own code is unaffected.
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder(function.__module__))
    try:
        shared = {"cache": True, "nogil": True, "error_model": "numpy", "pipeline_class": WithOwnCopies}
        return cast(Function, numba.njit(fastmath=fastmath, **shared, **options)(function))
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """A whole-array function. Only fused multiply-add is allowed: full fast-math would delete NaN checks."""
    return _compile_cached(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which is what lets them vectorise."""
    return _compile_cached(function, {"contract", "reassoc", "nsz"})


def inner_kernel(function: Function) -> Function:
    """A summing kernel that works on many short slices. Like `inlined`, it counts no references and makes no array."""
    return _compile_cached(function, {"contract", "reassoc", "nsz"}, _nrt=False)


def inlined(function: Function) -> Function:
    """A piece of a kernel. It keeps its own order of operations, even inside a summing kernel.

    It may not make an array. In return numba counts no references in it, which would cost more than its arithmetic.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"}, **options)(function))
