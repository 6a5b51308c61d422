"""Makes a function's signature the interface of the Lua script with its name.

Positional parameters are tuples of keys, and make up KEYS. Each keyword parameter becomes a Lua local:

| Python          | Lua                                                      |
|-----------------|----------------------------------------------------------|
| bool            | a boolean                                                |
| str, bytes      | a string                                                 |
| int, float      | a string too, so that it can be stored with every digit  |
| list            | an array of any of these                                 |
| tuple           | an array of strings                                      |
| NamedTuple      | a table of strings, by field                             |

The reply is converted to the `Result` in the return type, `Call[Result]`. An array fills a NamedTuple in order, and
Lua's `false` is None.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from importlib.resources import files
from typing import Annotated, Any, NamedTuple, ParamSpec, get_args, get_origin

from pydantic import BeforeValidator, TypeAdapter

from tickwise.store.connection.calls import Call, Result
from tickwise.store.formats import FORMAT

Parameters = ParamSpec("Parameters")
Done = Annotated[bool, BeforeValidator(bool)]
"""The result of a script that returns 1 if it did its work, and false if not."""


class _Loaded(NamedTuple):
    source: str
    digest: str
    argument_names: list[str]
    decode: Callable[[Any], Any]


class LuaScripts:
    """A decorator for the declarations of one kind of script."""

    def __init__(self, folder: str, preludes: tuple[str, ...], keys: tuple[str, ...] = ()) -> None:
        """
        Args:
            folder: the one under `lua/` that holds the scripts.
            preludes: the files there that run before each script.
            keys: those that every script is given, before any of its own.
        """
        self._folder = folder
        self._preludes = preludes
        self._keys = keys

    def __call__(self, declaration: Callable[Parameters, Call[Result]]) -> Callable[Parameters, Call[Result]]:
        @functools.wraps(declaration)
        def make_call(*own_keys: Any, **arguments: Any) -> Call[Result]:
            script = _load(declaration, self._folder, self._preludes)
            keys = sum(own_keys, self._keys)
            words = ["EVALSHA", script.digest, len(keys), *keys]
            for name in script.argument_names:
                _write_argument(arguments[name], words)
            return Call(keys[0], tuple(words), script.decode, script.source)

        return make_call


@functools.cache
def _load(declaration: Callable[..., Any], folder: str, preludes: tuple[str, ...]) -> _Loaded:
    signature = inspect.signature(declaration)
    arguments = [each for each in signature.parameters.values() if each.kind is each.KEYWORD_ONLY]
    flags, body = _read_lua(f"{folder}/{declaration.__name__}").split("\n", 1)
    parts = [flags, f"local FORMAT = '{FORMAT}'", _read_lua("common")]
    parts += [f"local {each.name} = {_argument_reader(each.annotation)}" for each in arguments]
    parts += [_read_lua(f"{folder}/{prelude}") for prelude in preludes]
    source = "\n".join([*parts, body])
    digest = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
    (result_type,) = get_args(signature.return_annotation)
    return _Loaded(source, digest, [each.name for each in arguments], TypeAdapter(result_type).validate_python)


def _read_lua(name: str) -> str:
    return (files("tickwise.store.scripts") / "lua" / f"{name}.lua").read_text()


def _write_argument(value: Any, words: list[Any]) -> None:
    if isinstance(value, list):
        words.append(len(value))
        for item in value:
            _write_argument(item, words)
    elif isinstance(value, tuple):
        words.extend(value)
    else:
        words.append(int(value) if isinstance(value, bool) else value)


def _argument_reader(kind: Any) -> str:
    """The Lua expression that reads back what `_write_argument` writes for a value of this type."""
    if get_origin(kind) is list:
        return f"next_list(function() return {_argument_reader(*get_args(kind))} end)"
    if get_origin(kind) is tuple:
        return "{" + ", ".join("next_word()" for _ in get_args(kind)) + "}"
    if hasattr(kind, "_fields"):
        return "{" + ", ".join(f"{field} = next_word()" for field in kind._fields) + "}"
    return "next_word() == '1'" if kind is bool else "next_word()"
