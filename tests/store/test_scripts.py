"""The typed functions through which Lua scripts are called."""

import inspect
from importlib.resources import files
from typing import NamedTuple

import pytest

from tickwise.store.connection.calls import Call
from tickwise.store.connection.client import StoreClient
from tickwise.store.keys import ServiceKeys, StreamKeys, stream_keys
from tickwise.store.scripts import binding, service, stream


class Point(NamedTuple):
    x: int
    label: str


class Echoed(NamedTuple):
    flag: str
    rows: list[list[Point]]
    pair: tuple[int, bytes]
    number: int
    nothing: str | None


ECHO = """#!lua flags=no-writes
for _, row in ipairs(rows) do
  for index, point in ipairs(row) do
    row[index] = {point.x, point.label}
  end
end
return {flag and 'yes' or 'no', rows, pair, number, false}
"""


def test_each_kind_of_argument_arrives_by_its_name_and_the_reply_has_the_declared_type(store, monkeypatch):
    read_lua = binding._read_lua
    monkeypatch.setattr(binding, "_read_lua", lambda name: ECHO if name == "stream/echo" else read_lua(name))

    @binding.LuaScripts("stream", ())
    def echo(keys, /, *, flag: bool, rows: list[list[Point]], pair: tuple[int, bytes], number: int) -> Call[Echoed]: ...

    # Lua's own numbers could not hold the last of these.
    sent = {"pair": (1, b"\xff\n"), "rows": [[Point(1, "é"), Point(2, "")], [], [Point(3, "c")]], "number": 2**62 + 1}
    with StoreClient(store.url) as client:
        for flag, word in ((True, "yes"), (False, "no")):
            assert client.run(echo(stream_keys("a"), flag=flag, **sent)) == Echoed(word, nothing=None, **sent)


@pytest.mark.parametrize(("module", "keys"), [(stream, StreamKeys), (service, ServiceKeys)])
def test_every_script_is_declared_and_no_argument_is_hidden_by_a_key_of_its_name(module, keys):
    folder = files("tickwise.store.scripts") / "lua" / module.__name__.rpartition(".")[2]
    scripts = {each.name.removesuffix(".lua") for each in folder.iterdir() if each.read_text().startswith("#!lua")}
    declared = {name: each for name, each in vars(module).items() if hasattr(each, "__wrapped__")}
    assert declared.keys() == scripts
    for name, function in declared.items():
        assert not inspect.signature(function).parameters.keys() & set(keys._fields), name
