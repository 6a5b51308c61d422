"""Commands and scripts, each with the key that decides where it goes."""

import functools
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import hiredis

from tickwise.store import keys
from tickwise.store.connection.topology import Node
from tickwise.store.formats import FORMAT

Words = tuple[Any, ...]


class Call(NamedTuple):
    place: str | Node
    words: Words
    source: str | None = None
    """A script's, for a server that does not have it yet."""


def packed(commands: Sequence[Words]) -> bytes:
    return b"".join(map(hiredis.pack_command, commands))


def command(name: str, key: str, *arguments: Any) -> Call:
    return Call(key, (name, key, *arguments))


def stream_script(name: str, names: tuple[str, ...], *arguments: Any) -> Call:
    return _script("stream", name, names, arguments)


def service_script(name: str, *arguments: Any) -> Call:
    return _script("service", name, keys.SERVICE, arguments)


def _script(folder: str, name: str, names: tuple[str, ...], arguments: Words) -> Call:
    source, digest = _source(folder, name)
    return Call(names[0], ("EVALSHA", digest, len(names), *names, *arguments), source)


@functools.cache
def _source(folder: str, name: str) -> tuple[str, str]:
    """A script's first line has its flags. With them, a full server refuses it before it has written anything."""
    root = files("tickwise.store.scripts") / "lua"
    flags, body = (root / folder / f"{name}.lua").read_text().split("\n", 1)
    shared = [(root / "common.lua").read_text(), (root / folder / "prelude.lua").read_text()]
    source = "\n".join([flags, f"local FORMAT = '{FORMAT}'", *shared, body])
    return source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
