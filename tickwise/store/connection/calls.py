"""A command, with the key that decides where it goes and the way to read its reply."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import hiredis

from tickwise.store.connection.topology import Node

Words = tuple[Any, ...]
Result = TypeVar("Result", covariant=True)


class Call(NamedTuple, Generic[Result]):
    place: str | Node
    """A key, or the server itself."""
    words: Words
    decode: Callable[[Any], Result] | None = None
    """With none, the result is the reply as it comes."""
    source: str | None = None
    """A script's, for a server that does not have it yet."""


PING: Call[bytes] = Call("", ("PING",))


def command(name: str, key: str, *arguments: Any) -> Call[Any]:
    """A command whose first argument is its key."""
    return Call(key, (name, key, *arguments))


def packed(commands: Sequence[Words]) -> bytes:
    return b"".join(map(hiredis.pack_command, commands))
