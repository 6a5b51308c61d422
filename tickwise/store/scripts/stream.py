"""The scripts of one stream. Each takes the stream's keys first.

One that is `_fenced` also takes the worker's `lease`, and one that is `_in_open_job` takes the `job`. Unless that is
still the stream's own, the script does nothing, and its result is None or False.
"""
# mypy: disable-error-code="empty-body"

from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator

from tickwise.schema.posterior import Status
from tickwise.store.connection.calls import Call
from tickwise.store.entries import EncodedTick
from tickwise.store.formats import Entries, FlatHash, JobId, decode_entries
from tickwise.store.keys import StreamKeys
from tickwise.store.scripts.binding import Done, LuaScripts

_script = LuaScripts("stream", ("prelude",))
_counting_steps = LuaScripts("stream", ("prelude", "warm_up"))
_fenced = LuaScripts("stream", ("prelude", "lease_fence"))
_in_open_job = LuaScripts("stream", ("prelude", "job_fence"))

# For a front end.


class LogState(NamedTuple):
    """The stream just after an append. The fields are those of `StreamRecord`."""

    status: Annotated[Status, BeforeValidator(lambda word: word.decode())]
    last_seq: int
    published: int
    seed_length: int
    reason: str | None


class BatchVerdict(NamedTuple):
    kind: Literal[b"logged", b"future", b"late", b"backlog", b"warm-up"]
    seqs: list[int]
    """Of each tick, if the batch was logged."""
    differs: bool
    """True if any of them repeats an id with other content."""
    tick_index: int = 0
    """Of the tick that is late, or in the future."""
    latest_time: tuple[int, int] = (0, 0)
    """The seconds and nanoseconds that a late tick is before."""


@_counting_steps
def append(
    keys: StreamKeys,
    /,
    *,
    generation: str,
    batches: list[list[EncodedTick]],
    remembered_ids: int,
    largest_backlog: int,
    longest_warm_up: int,
) -> Call[tuple[LogState, list[BatchVerdict]] | None]:
    """Logs ticks, and tells the stream's worker. A stream in format 1 is upgraded only if a tick needs that.

    Args:
        generation: the stream's. If it has another, the result is None.
        batches: each is logged whole or not at all, and gets a verdict.
        remembered_ids: how many of the latest ids are known again.
        largest_backlog: the most ticks that may be without a posterior.
        longest_warm_up: the most ticks that a stream may take before its seed.
    """


class CheckedCorrection(NamedTuple):
    """What a worker found out about a correction that changes something."""

    seq: int
    """The last entry of the log that the worker had taken."""
    moves_end: int
    """1 if it changes what the next tick is compared with, which is in the next three fields."""
    seconds: int | str
    """Like the nanoseconds, empty if no tick has a time."""
    nanoseconds: int | str
    last_bar: str
    more_needed: int
    """How many more steps than before a warming stream needs."""
    status: Literal["warming", "live"]


@_script
def correct(
    keys: StreamKeys, /, *, generation: str, tick: EncodedTick, checked: CheckedCorrection, largest_backlog: int
) -> Call[tuple[Literal[b"logged", b"overtaken", b"future", b"backlog"], LogState] | None]:
    """Logs the correction `tick`, unless the log has since gained an entry that could change how it was `checked`.

    Args:
        generation: the stream's. If it has another, the result is None.
        largest_backlog: the most ticks that may be without a posterior.
    """


@_script
def read(
    keys: StreamKeys, /, *, latest: bool, after: int, limit: int
) -> Call[tuple[FlatHash, Annotated[Entries, BeforeValidator(decode_entries)]]]:
    """The record and some posteriors, as of one moment: the `latest` alone, or up to `limit` after the seq `after`."""


@_script
def holder(keys: StreamKeys, /) -> Call[int | None]:
    """The token of the lease, if one is running."""


@_script
def want_refit(keys: StreamKeys, /, *, generation: str) -> Call[None]:
    """If the stream has this `generation`, leaves a wish for its worker, which is the only one that opens jobs."""


@_script
def delete(keys: StreamKeys, /) -> Call[tuple[str, int | None] | None]:
    """Gives the generation and the number of any open job, or None if there was no stream."""


class Gauges(NamedTuple):
    stream: str
    status: str
    worker: str
    """Empty if no lease is running."""
    backlog: float
    ess: float
    """NaN before the first posterior."""
    refits: float
    failed_refits: float
    skipped_refits: float
    failovers: float


@_script
def gauges(keys: StreamKeys, /) -> Call[Gauges | None]:
    """A few figures for monitoring. None if the stream is gone, or in a newer format."""


# For moving a whole stream.


@_script
def draft(keys: StreamKeys, /, *, part: str, page: list[tuple[int | str, int | bytes]]) -> Call[None]:
    """Adds a `page` of pairs to the draft with these keys, which expires. `part` names a field of `Contents`."""


class DraftSizes(NamedTuple):
    log: int
    posteriors: int
    ids: int
    snapshots: int


@_script
def install(
    keys: StreamKeys, draft_keys: StreamKeys, /, *, sizes: DraftSizes, record: list[tuple[str, str]]
) -> Call[tuple[Literal[b"installed", b"exists", b"incomplete"], FlatHash]]:
    """Makes a draft the stream, unless there is one. Gives what happened, and the record that is stored.

    Args:
        draft_keys: where the draft is.
        sizes: how many items each part of the draft has if it is whole.
        record: the fields of the new stream's record, with their values.
    """


class Exported(NamedTuple):
    record: FlatHash
    ids: FlatHash
    log_length: int
    snapshot: bytes | None
    previous: bytes | None


@_script
def export(keys: StreamKeys, /) -> Call[Exported]:
    """The parts that must be read at one moment. The log and the posteriors only grow at the end, so they can wait."""


# For a worker.


class Fence(NamedTuple):
    """What shows that a lease is still the stream's."""

    generation: str
    token: int


@_script
def claim(keys: StreamKeys, /, *, worker: str, lease_milliseconds: int) -> Call[FlatHash | Literal[b"gone", b"held"]]:
    """Leases the stream to `worker` for `lease_milliseconds` if it is free, and gives its record, with a new token.

    It upgrades a stream in format 1.
    """


class Renewal(NamedTuple):
    """What can change under a worker. It has all that notices tell one, so a lost notice only causes a delay."""

    last_seq: int
    published: int
    seed_length: int
    refit_wanted: int | None
    """The last tick at the time of a user's wish for a refit."""
    job: int | None
    """The number of the open job."""
    job_seq: int | None
    job_started: int | None
    job_forced: int | None
    """1 if a user asked for the open job."""
    job_applies: int | None
    """1 if the open job applies the slow entry that follows `job_seq`, and so is no refit."""
    job_reported: int | None
    job_outcome: str | None
    """`fit` or `error` once the open job has ended."""

    def without_job(self) -> "Renewal":
        return self._replace(**{name: None for name in self._fields if name.startswith("job")})  # type: ignore[arg-type]


@_fenced
def renew(keys: StreamKeys, /, *, lease: Fence, lease_milliseconds: int) -> Call[Renewal | None]:
    """Makes the lease last for `lease_milliseconds` from now."""


@_fenced
def release(keys: StreamKeys, /, *, lease: Fence) -> Call[None]:
    """Ends the lease."""


@_fenced
def publish(keys: StreamKeys, /, *, lease: Fence, first_seq: int, bodies: list[bytes]) -> Call[Done]:
    """Stores and announces the posteriors in `bodies`, if `first_seq` is the next due and their ticks are logged."""


class FitOutcome(NamedTuple):
    """How a job ended. Either may be empty."""

    report: str = ""
    """That of the fit now in use, as JSON."""
    error: str = ""
    """Why the job's own fit was not adopted."""


@_fenced
def save(
    keys: StreamKeys,
    /,
    *,
    lease: Fence,
    seq: int,
    data: bytes,
    bar: str,
    window: int,
    twice: bool,
    closes_job: bool,
    outcome: FitOutcome,
) -> Call[Done]:
    """Writes a snapshot and trims the log. Adopting a fit is the same write, so that recovery repeats the adoption.

    Args:
        seq: the last tick in the snapshot.
        data: the snapshot.
        bar: the stream's, which it may have inferred. It is empty while that is undecided.
        window: how many ticks stay in the log before those that a replay needs.
        twice: whether it also takes the place of the snapshot before.
        closes_job: whether the open job is over.
        outcome: how it ended, if so.
    """


@_fenced
def fail(keys: StreamKeys, /, *, lease: Fence, reason: str) -> Call[Done]:
    """Marks the stream as failed for this `reason`, and closes any job."""


@_fenced
def mark(keys: StreamKeys, /, *, lease: Fence, inside: bool) -> Call[Done]:
    """Brackets the work on a suspect stream. If its worker dies while `inside`, that counts as a crash."""


@_fenced
def open_job(
    keys: StreamKeys, /, *, lease: Fence, seq: int, data: bytes, applies: bool
) -> Call[tuple[int, bool] | None]:
    """The number of the open job and whether a user asked for it, after opening one if there is none.

    Args:
        seq: the last tick to fit.
        data: a snapshot of the stream at that tick. It is empty for a seed.
        applies: whether the job is to apply the next entry of the log, in place of a refit.
    """


@_fenced
def drop_job(keys: StreamKeys, /, *, lease: Fence) -> Call[Done]:
    """Closes the open job, whether or not it has ended. If a user asked for it, the wish stands."""


@_fenced
def report_waiting_job(keys: StreamKeys, /, *, lease: Fence, outcome: FitOutcome) -> Call[Done]:
    """Shows users the `outcome` of a refit that has ended, and waits for the stream's next step."""


@_fenced
def carry_job(keys: StreamKeys, /, *, lease: Fence, seq: int, result: bytes) -> Call[Done]:
    """Replaces the `result` of a job that has ended with one at tick `seq`, so that the log need not be kept for it."""


# For a fit job process.


class StartedJob(NamedTuple):
    attempt: int
    seq: int
    record: FlatHash


@_in_open_job
def start_job(keys: StreamKeys, /, *, job: JobId) -> Call[StartedJob | None]:
    """Counts an attempt at the job. None also if the stream is in another format."""


@_in_open_job
def update_job(keys: StreamKeys, /, *, job: JobId, progress: float, handed_back: bool) -> Call[Done]:
    """Notes the job's `progress`, from 0 to 1. If it is `handed_back`, this attempt does not count."""


@_in_open_job
def finish_job(keys: StreamKeys, /, *, job: JobId, outcome: Literal["fit", "error"], result: bytes) -> Call[None]:
    """Leaves the `result` for the worker: a snapshot if the `outcome` is `fit`, or else the reason."""
