"""The format's number, and how a stream's record is written in the store. `entries` has its ticks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

import orjson

from tickwise.errors import SnapshotError, check_format
from tickwise.schema.posterior import Status
from tickwise.schema.times import SECOND

FORMAT = 2
"""A stream in format 1 is read as it is. `upgrade`, in `scripts/lua/stream/prelude.lua`, moves it on."""

FlatHash = list[bytes]
"""A hash as a server sends it: each field's name, and then its value."""
Entries = list[tuple[int, bytes]]
"""Those of a log or of the posteriors, each with its seq."""


def decode_hash(flat: FlatHash) -> dict[str, str]:
    return {name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)}


def decode_entries(entries: list[Any]) -> Entries:
    """Takes the reply to XRANGE or XREVRANGE."""
    return [(int(entry_id.partition(b"-")[0]), fields[1]) for entry_id, fields in entries]


JobKind = Literal["seed", "refit", "lockstep"]
"""The last is any job that its stream's ticks wait for: a refit in lockstep, or a slow entry such as a correction."""


class JobId(NamedTuple):
    """What names a fit job, in a queue and in its stream's record."""

    stream: str
    generation: str
    number: int


def _is_fitting(meta: Mapping[str, str]) -> bool:
    """A due refit that has been reported may wait for a whole bar to be adopted, and does not count meanwhile."""
    return ("job" in meta and "job_reported" not in meta) or "refit_wanted" in meta or meta["status"] == "seeding"


@dataclass(frozen=True)
class StreamRecord:
    """A stream's `meta` hash."""

    stream: str
    generation: str
    format: int
    first_format: int
    """The format that it was created in."""
    settings: dict[str, Any]
    """As they were given, with the defaults filled in."""
    bar: str | None
    """That of the settings, or else the one that the stream has inferred, once it has."""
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
    job: int | None
    """The number of the open job."""
    job_started: bool
    job_forced: bool
    """True if a user asked for the open job."""
    job_applies: bool
    """True if the open job applies a slow entry of the log."""
    last_time: int | None
    progress: float
    fingerprint: str
    """Of the history."""
    token: int
    """It changes whenever the stream changes hands."""
    snapshot_seq: int | None
    previous_seq: int
    """That of the snapshot before. 0 is the start of the log."""
    stalls: int
    """How many owners running have died without answering a tick."""
    crashes: int
    """How many of them were inside this stream at the time."""

    @classmethod
    def decode(cls, flat: FlatHash) -> "StreamRecord":
        try:
            return cls.of(decode_hash(flat))
        except (KeyError, ValueError, TypeError) as error:
            raise SnapshotError(f"the stream's record is damaged: {error!r}") from None

    @classmethod
    def of(cls, meta: Mapping[str, str]) -> "StreamRecord":
        check_format("the stream", int(meta["format"]), FORMAT)
        first_format = int(meta.get("first_format", meta["format"]))
        settings = orjson.loads(meta["settings"])
        if first_format == 1:
            settings = {**settings, "bar": "none"}
        return cls(
            stream=meta["stream"],
            generation=meta["generation"],
            format=int(meta["format"]),
            first_format=first_format,
            settings=settings,
            bar=settings.get("bar") or meta.get("bar"),
            history_length=int(meta["history_length"]),
            seed_length=int(meta["seed_length"]),
            status=cast(Status, meta["status"]),
            reason=meta.get("reason"),
            last_seq=int(meta["last_seq"]),
            published=int(meta["published"]),
            fit=orjson.loads(meta.get("fit", "null")),
            fits=int(meta.get("fits", 0)),
            fit_error=meta.get("fit_error"),
            fitting=_is_fitting(meta),
            job=int(meta["job"]) if "job" in meta else None,
            job_started="job_started" in meta,
            job_forced=meta.get("job_forced") == "1",
            job_applies="job_applies" in meta,
            last_time=int(meta["seconds"]) * SECOND + int(meta["nanoseconds"]) if "seconds" in meta else None,
            progress=float(meta.get("progress", 0)),
            fingerprint=meta["fingerprint"],
            token=int(meta.get("token", 0)),
            snapshot_seq=int(meta["snapshot_seq"]) if "snapshot_seq" in meta else None,
            previous_seq=int(meta.get("previous_seq", 0)),
            stalls=int(meta.get("stalls", 0)),
            crashes=int(meta.get("crashes", 0)),
        )

    @property
    def logged_window(self) -> int:
        """How many ticks before a snapshot the log must keep. A snapshot in format 1 lacks those of its window."""
        return self.settings["window"] if self.first_format == 1 and not self.settings["interval"] else 0

    @property
    def first_posterior(self) -> int:
        return max(self.seed_length, 1)

    @property
    def ticks_needed(self) -> int | None:
        return self.seed_length - self.last_seq if self.status == "warming" else None
