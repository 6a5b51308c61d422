"""A digest of some modules' source, so that a change to one model has only that model's kernels compiled again."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Parsing every file would slow each start, and the project writes all its imports in this one form.
_IMPORT = re.compile(r"^from (tickwise[\w.]*) import (\([^)]*\)|.+)", re.MULTILINE)
# These are the contract's types. No kernel can use one, so a change to them compiles nothing again.
_NOT_IN_KERNELS = "tickwise.schema."


def source_digest(modules: Iterable[str], salt: str) -> str:
    """Of these modules, and of all those of Tickwise that they import, however indirectly."""
    sources: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        if (module := waiting.pop()) not in sources:
            sources[module], imported = _read(module)
            waiting += imported
    text = "".join(sources[module] for module in sorted(sources))
    return hashlib.sha256((salt + text).encode()).hexdigest()[:16]


@functools.cache
def _read(module: str) -> tuple[str, list[str]]:
    """Its source, and the modules that it imports. What is imported from a package is taken for a module."""
    path = _path(module).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.exists() else ""
    imported = []
    for parent, names in _IMPORT.findall(source):
        imported += [f"{parent}.{name}" for name in re.findall(r"\w+", names)] if _path(parent).is_dir() else [parent]
    return source, [name for name in imported if not name.startswith(_NOT_IN_KERNELS)]


def _path(module: str) -> Path:
    return _ROOT.joinpath(*module.split("."))
