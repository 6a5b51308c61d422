"""The scripts of the index of streams, the roster of workers and the job queues. No tick ever waits for one."""
# mypy: disable-error-code="empty-body"

from typing import Literal, NamedTuple

from tickwise.store.connection.calls import Call
from tickwise.store.formats import JobId, JobKind
from tickwise.store.keys import SERVICE
from tickwise.store.limits import ABANDONED_MILLISECONDS
from tickwise.store.scripts.binding import Done, LuaScripts

_script = LuaScripts("service", ("prelude",), SERVICE)
# Listing more jobs would hold the store, and so the ticks, for too long.
_MOST_LISTED = 1000


class Roster(NamedTuple):
    streams_version: bytes
    """It changes whenever the index does."""
    workers: list[tuple[str, bytes]]
    """The name and the offer of each that lives."""


@_script
def reserve(*, stream: str, most_streams: int) -> Call[Done]:
    """Puts the id `stream` in the index, unless that would make more than `most_streams`."""


@_script
def add_to_index(*, stream: str) -> Call[None]:
    """Makes sure that the id `stream` is in the index, and tells the workers."""


@_script
def remove_from_index(*, stream: str) -> Call[None]:
    """Takes the id `stream` out of the index."""


@_script
def check_in(*, worker: str, alive_milliseconds: int, offer: bytes) -> Call[Roster]:
    """Counts `worker` as alive for `alive_milliseconds`. Its `offer` is passed to the other workers as it is."""


@_script
def leave(*, worker: str) -> Call[None]:
    """Takes `worker` off the roster, and tells the others."""


@_script
def count_workers(earlier_roster: tuple[str], /) -> Call[int]:
    """Counts those that are alive, with those of an earlier format, which serve its streams until they are replaced."""


@_script
def make_groups() -> Call[None]:
    """Makes each job queue and its consumer group, unless they are there."""


@_script
def enqueue(*, job: JobId, kind: JobKind) -> Call[None]:
    """Puts `job` in the queue of its `kind`, unless it is queued already."""


@_script
def waiting_jobs(*, kind: Literal["seed", "lockstep"], most: int, abandoned_milliseconds: int) -> Call[list[JobId]]:
    """The first `most` of this `kind` that no process has, or whose process is silent for `abandoned_milliseconds`."""


def list_waiting(kind: Literal["seed", "lockstep"]) -> Call[list[JobId]]:
    """The jobs of this `kind` that wait for a process, the next one first."""
    return waiting_jobs(kind=kind, most=_MOST_LISTED, abandoned_milliseconds=ABANDONED_MILLISECONDS)


@_script
def dequeue(*, job: JobId) -> Call[None]:
    """Takes `job` out of its queue, if it is in one."""
