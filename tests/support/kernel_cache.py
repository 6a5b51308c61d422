"""A copy of this checkout's compiled kernels, without those of older sources that the same cache may hold."""

import importlib
import shutil
import sys

from tickwise.numerics.jit import cache_folder


def copy_kernels(target, *left_out):
    """It has none of the marks that say which models are compiled."""
    importlib.import_module("tickwise.precompile")
    for folder in {cache_folder(name) for name in list(sys.modules) if name.startswith("tickwise.")}:
        if folder.exists():
            shutil.copytree(folder, target / folder.name, ignore=shutil.ignore_patterns("has-*", *left_out))
    return target
