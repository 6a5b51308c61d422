"""How ticks, a stream's record and notifications are written in the store."""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import orjson

from tickwise.errors import SnapshotError
from tickwise.schema.posterior import Status
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND

FORMAT = 1


def encode_tick(record: Record) -> tuple[str, int | str, int | str, str]:
    """A script's four arguments for a tick. Its time is split because Lua's numbers cannot hold nanoseconds."""
    seconds, nanoseconds = ("", "") if record.time is None else divmod(record.time, SECOND)
    value = "" if record.value is None else repr(record.value)
    return record.id or "", seconds, nanoseconds, f"{value},{'r' if record.rebase else ''}"


def decode_tick(entry: bytes) -> Record:
    """A log entry is `seconds,nanoseconds,value,flags`. Any of them may be empty."""
    seconds, nanoseconds, value, flags = entry.split(b",")
    time = int(seconds) * SECOND + int(nanoseconds) if seconds else None
    return Record(float(value) if value else None, time, b"r" in flags, None, b"s" in flags)


class Event(NamedTuple):
    """A notification: the line `kind generation word...`, then a line for each item."""

    kind: str
    generation: str
    words: list[str]
    items: list[bytes]

    @classmethod
    def decode(cls, message: bytes) -> "Event":
        head, *items = message.split(b"\n")
        kind, generation, *words = head.decode().split(" ")
        return cls(kind, generation, words, items)

    def encode(self) -> bytes:
        return b"\n".join([" ".join([self.kind, self.generation, *self.words]).encode(), *self.items])


@dataclass(frozen=True)
class StreamRecord:
    """A stream's `meta` hash."""

    stream: str
    generation: str
    settings: dict[str, Any]
    history_length: int
    seed_length: int
    status: Status
    reason: str | None
    last_seq: int
    published: int
    """The last tick that needs no further posterior. It starts one short of the first that has any."""
    fit: dict[str, Any] | None
    fits: int
    fit_error: str | None
    fitting: bool
    job_started: bool
    job_forced: bool
    """True if a user asked for the open job."""
    last_time: int | None
    progress: float

    @classmethod
    def decode(cls, flat: list[bytes]) -> "StreamRecord":
        meta = {name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)}
        if int(meta["format"]) != FORMAT:
            raise SnapshotError(f"the stream is stored in format {meta['format']}; this Tickwise reads format {FORMAT}")
        return cls(
            stream=meta["stream"],
            generation=meta["generation"],
            settings=orjson.loads(meta["settings"]),
            history_length=int(meta["history_length"]),
            seed_length=int(meta["seed_length"]),
            status=cast(Status, meta["status"]),
            reason=meta.get("reason"),
            last_seq=int(meta["last_seq"]),
            published=int(meta["published"]),
            fit=orjson.loads(meta.get("fit", "null")),
            fits=int(meta.get("fits", 0)),
            fit_error=meta.get("fit_error"),
            fitting="job" in meta or "refit_wanted" in meta or meta["status"] == "seeding",
            job_started="job_entry" in meta,
            job_forced=meta.get("job_forced") == "1",
            last_time=int(meta["seconds"]) * SECOND + int(meta["nanoseconds"]) if "seconds" in meta else None,
            progress=float(meta.get("progress", 0)),
        )

    @property
    def first_posterior(self) -> int:
        return max(self.seed_length, 1)

    @property
    def ticks_needed(self) -> int | None:
        return self.seed_length - self.last_seq if self.status == "warming" else None
