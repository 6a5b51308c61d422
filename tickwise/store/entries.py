"""How a tick is written in the log, and how its id is remembered.

An entry is `format,seconds,nanoseconds,value,name=number,…,flags,checksum`. The named numbers are the tick's extras,
and a correction's `corrects`. Format 1 has none, and no flags but `r` and `s`, so one reader serves both formats.
"""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from tickwise.errors import SnapshotError, check_format
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND
from tickwise.store.formats import FORMAT

# `append.lua` reads and writes some of these flags too.
_REBASE = "r"
_CLOSED = "c"
_FORMING = "f"
_RETRACTS = "x"
_STAMPED = "s"
_LATE = "l"
_CLOSED_FLAGS = {None: "", True: _CLOSED, False: _FORMING}
_CORRECTS = "@corrects"
"""No extra can have this name."""


class EncodedTick(NamedTuple):
    """A tick as `append.lua` takes it. Its time is split because Lua's numbers cannot hold nanoseconds."""

    id: str
    seconds: int | str
    """Like the id and the nanoseconds, empty if the tick has none."""
    nanoseconds: int | str
    body: str
    """The entry from its value to its flags, without those that admission adds."""


def encode_tick(record: Record) -> EncodedTick:
    seconds, nanoseconds = ("", "") if record.time is None else divmod(record.time, SECOND)
    numbers = "" if record.value is None else repr(record.value)
    for name, number in sorted(record.extras.items()):
        numbers += f",{name}={float(number)!r}"
    if record.corrects is not None:
        numbers += f",{_CORRECTS}={record.corrects}"
    flags = _REBASE * record.rebase + _CLOSED_FLAGS[record.closed] + _RETRACTS * record.retracts
    return EncodedTick(record.id or "", seconds, nanoseconds, f"{numbers},{flags}")


def log_entry(seq: int, record: Record) -> bytes:
    """That of a tick which has been admitted, as `append.lua` writes it."""
    tick = encode_tick(record)
    admission = _STAMPED * record.stamped + _LATE * record.late
    body = f"{FORMAT},{tick.seconds},{tick.nanoseconds},{tick.body}{admission}"
    return f"{body},{_digest(f'{seq},{body}')}".encode()


def decode_tick(seq: int, entry: bytes) -> Record:
    body, _, checksum = entry.decode(errors="replace").rpartition(",")
    version, *fields = body.split(",")
    if version.isascii() and version.isdigit() and len(version) < 10:
        check_format("the log", int(version), FORMAT)
    if checksum != _digest(f"{seq},{body}"):
        raise SnapshotError(f"the log is damaged: the checksum of tick {seq} does not match")
    seconds, nanoseconds, value, *named, flags = fields
    numbers = dict(each.rsplit("=", 1) for each in named)
    corrects = numbers.pop(_CORRECTS, None)
    return Record(
        value=float(value) if value else None,
        time=int(seconds) * SECOND + int(nanoseconds) if seconds else None,
        rebase=_REBASE in flags,
        stamped=_STAMPED in flags,
        extras={name: float(number) for name, number in numbers.items()},
        closed=False if _FORMING in flags else _CLOSED in flags or None,
        late=_LATE in flags,
        corrects=None if corrects is None else int(corrects),
        retracts=_RETRACTS in flags,
    )


def id_entry(seq: int, record: Record) -> str:
    """`seq:digest`, as `append.lua` writes it. The digest is of the tick as it was sent. Format 1 has only the seq."""
    if record.late:
        # The time that it was sent with is gone.
        return str(seq)
    tick = encode_tick(record)
    return f"{seq}:{_digest(f'{tick.seconds},{tick.nanoseconds},{tick.body}')}"


def seq_of_id_entry(entry: str) -> int:
    return int(entry.partition(":")[0])


def _digest(text: str) -> str:
    """SHA-1 is the one digest that the store's Lua has."""
    return hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()[:8]


def fingerprint(history: Sequence[Record]) -> str:
    return hashlib.sha256(orjson.dumps([tuple(encode_tick(record)) for record in history])).hexdigest()
