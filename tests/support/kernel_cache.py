"""A copy of this checkout's compiled kernels, without those of older sources that the same cache may hold."""

import importlib
import shutil
import sys

from numba.core.caching import UserProvidedCacheLocator

from tests.support.processes import ROOT
from tickwise.numerics.jit import cache_folder


def copy_kernels(target, *left_out):
    """It has none of the marks that say which models are compiled."""
    importlib.import_module("tickwise.precompile")
    for folder in {cache_folder(name) for name in list(sys.modules) if name.startswith("tickwise.")}:
        if folder.exists():
            shutil.copytree(folder, target / folder.name, ignore=shutil.ignore_patterns("has-*", *left_out))
    return target


def lend_kernels(target, installed, *left_out):
    """The same, for a copy of the package at `installed`. numba knows a source file by its folder and its time."""
    copy_kernels(target, *left_out)
    for source in (ROOT / "tickwise").rglob("*.py"):
        copy = installed / source.relative_to(ROOT / "tickwise")
        shutil.copystat(source, copy)
        for folder in target.glob(f"*/{UserProvidedCacheLocator.get_suitable_cache_subpath(str(source))}"):
            folder.rename(folder.with_name(UserProvidedCacheLocator.get_suitable_cache_subpath(str(copy))))
