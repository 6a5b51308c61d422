"""The scripts of the index of streams, the roster of workers and the job queues. No tick ever waits for one."""
# mypy: disable-error-code="empty-body"

from typing import NamedTuple

from tickwise.store.connection.calls import Call
from tickwise.store.formats import JobId
from tickwise.store.keys import SERVICE
from tickwise.store.scripts.binding import Done, LuaScripts

_script = LuaScripts("service", ("prelude",), SERVICE)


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
def count_workers() -> Call[int]:
    """Counts those that are alive."""


@_script
def make_groups() -> Call[None]:
    """Makes each job queue and its consumer group, unless they are there."""


@_script
def enqueue(*, job: JobId, is_seed: bool) -> Call[None]:
    """Puts `job` in the queue of seeds if it `is_seed`, or else in that of refits, unless it is queued already."""


@_script
def dequeue(*, job: JobId) -> Call[None]:
    """Takes `job` out of its queue, if it is in one."""
