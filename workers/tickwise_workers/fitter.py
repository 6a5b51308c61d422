"""The fit job process: takes seeds, refits and slow entries from the queue, and leaves each result for its worker."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Self, TypeVar

from tickwise.engine.core import StreamCore
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import FitError, TickwiseError
from tickwise.offline.interfaces import Progress
from tickwise.schema.tick import Record
from tickwise.store.errors import LeaseLostError, StoreUnavailableError
from tickwise.store.formats import JobKind
from tickwise.store.jobs import Job, JobQueue
from tickwise_workers.recovery import restored
from tickwise_workers.refit_budget import RefitBudget

logger = logging.getLogger(__name__)

_MOST_ATTEMPTS = 3
_REPORT_SECONDS = 0.25
_LOOK_SECONDS = 0.1
_RETRY_SECONDS = 0.2
_WAIT_SECONDS = 0.5
_MOST_IDLE_SECONDS = 10.0
_URGENT: tuple[JobKind, ...] = ("lockstep", "seed")

Result = TypeVar("Result")


class AbandonedError(Exception):
    """The job's stream was deleted, or this process is stopping."""


def serve_jobs(url: str, stop: threading.Event, refit_share: float) -> None:
    """Refits beyond their share of the processor wait in the queue, and those that fall due meanwhile are skipped."""
    queue = JobQueue(url)
    budget = RefitBudget(refit_share)
    last: JobKind | None = None
    while not stop.is_set():
        kinds = _urgent_after(last) + (("refit",) if budget.allows_more else ())
        last, seconds = _run_next(queue, kinds, stop)
        budget.spend(seconds if last == "refit" else 0.0)


def serve_urgent_jobs(url: str, stop: threading.Event) -> None:
    """For an extra process, which takes seeds and lockstep refits. It returns once it has been idle for a while."""
    queue = JobQueue(url)
    last: JobKind | None = None
    worked = time.monotonic()
    while not stop.is_set() and time.monotonic() - worked < _MOST_IDLE_SECONDS:
        last, _ = _run_next(queue, _urgent_after(last), stop)
        if last:
            worked = time.monotonic()


def _urgent_after(last: JobKind | None) -> tuple[JobKind, ...]:
    """The two kinds take turns, or a few streams that are fed at full speed would keep every seed waiting."""
    return _URGENT[::-1] if last == "lockstep" else _URGENT


def _run_next(queue: JobQueue, kinds: Sequence[JobKind], stop: threading.Event) -> tuple[JobKind | None, float]:
    """The kind of the job that it ran, if there was one, and the processor time that it took."""
    try:
        if job := queue.take(_WAIT_SECONDS, kinds):
            return job.kind, _run(queue, job, stop)
    except StoreUnavailableError:
        # The worker reports the outage. An unfinished job stays in the queue.
        stop.wait(_RETRY_SECONDS)
    return None, 0.0


def _despite_outages(stop: threading.Event, call: Callable[[], Result]) -> Result:
    """Waits out a store that is away, so that an outage costs a job neither its work nor one of its attempts."""
    while True:
        try:
            return call()
        except StoreUnavailableError:
            if stop.wait(_RETRY_SECONDS):
                raise


def _run(queue: JobQueue, job: Job, stop: threading.Event) -> float:
    """Returns the processor time that it took, less that of any jobs that it made way for."""
    reporter = ProgressReporter(queue, job, stop)
    used = time.process_time()
    name = job.record.stream
    started = time.monotonic()
    try:
        with reporter:
            stream = _despite_outages(stop, lambda: _fit(queue, job, reporter.set_progress))
    except (AbandonedError, LeaseLostError):
        queue.hand_back(job)
    except StoreUnavailableError:
        raise
    except Exception as error:
        expected = isinstance(error, TickwiseError)
        logger.warning("the fit of %r failed: %s", name, error, exc_info=not expected)
        reason = str(error) if expected else f"internal error: {error!r}"
        _despite_outages(stop, lambda: queue.finish(job, "error", reason.encode()))
    else:
        _despite_outages(stop, lambda: queue.finish(job, "fit", stream.snapshot()))
        _log_outcome(job, stream, time.monotonic() - started)
    return time.process_time() - used - reporter.seconds_for_others


def _log_outcome(job: Job, stream: StreamCore, seconds: float) -> None:
    if job.record.job_applies:
        logger.info("applied tick %d to %r in %.1f s", stream.seq, stream.name, seconds)
        return
    if stream.refit_error:
        logger.warning("the refit of %r was not adopted: %s", stream.name, stream.refit_error)
        return
    logger.info("fitted %r up to tick %d in %.1f s", stream.name, stream.seq, seconds)
    for warning in stream.fit.warnings if stream.fit else ():
        logger.warning("%r: %s", stream.name, warning)


def _fit(queue: JobQueue, job: Job, progress: Progress) -> StreamCore:
    if job.attempt > _MOST_ATTEMPTS:
        raise FitError(f"its process died {_MOST_ATTEMPTS} times; it may be running out of memory")
    record = job.record
    if job.kind == "seed":
        return _seed(queue, job, progress)
    stream = restored(queue.read_snapshot(job), functools.partial(queue.read_ticks, job))
    if record.job_applies:
        (slow,) = queue.read_ticks(job, job.seq + 1, job.seq + 1)
        stream.apply(slow, progress)
    else:
        _refit(queue, job, stream, progress)
    return stream


def _seed(queue: JobQueue, job: Job, progress: Progress) -> StreamCore:
    """As the library does: from the history, and then tick by tick to the end of the warm-up."""
    record = job.record
    history = queue.read_ticks(job, 1, record.history_length)
    stream = StreamCore.fitted(make_plan(record.settings), record.stream, record.generation, history, progress)
    for tick in queue.read_ticks(job, record.history_length + 1, job.seq):
        stream.apply(tick, progress)
    return stream


def _refit(queue: JobQueue, job: Job, stream: StreamCore, progress: Progress) -> None:
    record = job.record
    # A job that has waited for a whole period would be out of date as soon as it was done.
    if job.kind == "refit" and 0 < min(each.refit_every for each in stream.plans) <= record.published - job.seq:
        stream.catch_up(_settled(queue.read_ticks(job, job.seq + 1, record.published)), progress, scored=False)
    skipped = stream.skipped_refits
    stream.refit(progress, forced=record.job_forced)
    newly_skipped = stream.skipped_refits - skipped
    if newly_skipped > 0:
        logger.warning("%r: %d due refits were skipped for want of time", record.stream, newly_skipped)


def _settled(ticks: list[Record]) -> list[Record]:
    """Where times repeat, without those of the last time. A fit that ended on a bar would be lost to its revision."""
    if len({tick.time for tick in ticks}) == len(ticks):
        return ticks
    return [tick for tick in ticks if tick.time != ticks[-1].time]


class ProgressReporter:
    """Reports from a thread, so that the job is seen to live even while a kernel compiles."""

    def __init__(self, queue: JobQueue, job: Job, stop: threading.Event) -> None:
        self._queue = queue
        self._job = job
        self._stop = stop
        self._progress = 0.0
        self._wanted = True
        self._next_look = 0.0
        self.seconds_for_others = 0.0
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def set_progress(self, progress: float) -> None:
        """Takes the fit's `progress`, from 0 to 1. Raises if the fit should stop."""
        self._progress = progress
        if self._stop.is_set() or not self._wanted:
            raise AbandonedError
        if self._job.kind != "lockstep" and time.monotonic() >= self._next_look:
            self._make_way()

    def _make_way(self) -> None:
        """The fit stands still while this process does more urgent ones, and so loses no work."""
        started = time.monotonic()
        used = time.process_time()
        with contextlib.suppress(StoreUnavailableError):
            if self._job.kind == "refit":
                self._run_all_urgent()
            elif job := self._queue.take(0, ["lockstep"]):
                _run(self._queue, job, self._stop)
        self.seconds_for_others += time.process_time() - used
        # A seed keeps half of the time, however many streams are in lockstep.
        owed = time.monotonic() - started if self._job.kind == "seed" else 0.0
        self._next_look = time.monotonic() + max(owed, _LOOK_SECONDS)

    def _run_all_urgent(self) -> None:
        last: JobKind | None = None
        while not self._stop.is_set() and (job := self._queue.take(0, _urgent_after(last))):
            _run(self._queue, job, self._stop)
            last = job.kind

    def _report(self) -> None:
        while not self._ended.wait(_REPORT_SECONDS):
            with contextlib.suppress(StoreUnavailableError):
                self._wanted = self._queue.report(self._job, self._progress)
