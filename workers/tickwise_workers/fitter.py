"""The fit job process: takes seeds and refits from the queue, and leaves each population for the stream's worker."""

import contextlib
import logging
import threading
import time
from typing import Self

from tickwise.engine.plan import make_plan
from tickwise.errors import FitError, TickwiseError
from tickwise.store.errors import LeaseLostError, StoreUnavailableError
from tickwise.store.jobs import Job, JobQueue
from tickwise.stream import Stream

logger = logging.getLogger(__name__)

_MOST_ATTEMPTS = 3
_REPORT_SECONDS = 0.25


class AbandonedError(Exception):
    """The job's stream was deleted, or this process is stopping."""


def serve_jobs(url: str, stop: threading.Event) -> None:
    queue = JobQueue(url)
    while not stop.is_set():
        try:
            if job := queue.take(wait=0.5):
                _run(queue, job, stop)
        except StoreUnavailableError:
            # The worker reports the outage. An unfinished job stays in the queue.
            stop.wait(0.2)


def _run(queue: JobQueue, job: Job, stop: threading.Event) -> None:
    name, started = job.record.stream, time.monotonic()
    try:
        with Reporter(queue, job, stop) as reporter:
            stream = _fit(queue, job, reporter)
    except (AbandonedError, LeaseLostError):
        queue.hand_back(job)
    except StoreUnavailableError:
        raise
    except Exception as error:
        expected = isinstance(error, TickwiseError)
        logger.warning("the fit of %r failed: %s", name, error, exc_info=not expected)
        queue.finish(job, "error", (str(error) if expected else f"internal error: {error!r}").encode())
    else:
        queue.finish(job, "fit", stream.snapshot())
        logger.info("fitted %r up to tick %d in %.1f s", name, job.seq, time.monotonic() - started)
        for warning in stream.fit.warnings if stream.fit else ():
            logger.warning("%r: %s", name, warning)


def _fit(queue: JobQueue, job: Job, reporter: "Reporter") -> Stream:
    if job.attempt > _MOST_ATTEMPTS:
        raise FitError(f"its process died {_MOST_ATTEMPTS} times; it may be running out of memory")
    plan = make_plan(job.record.settings)
    first = 1 if job.is_seed else max(job.seq - plan.window + 1, 1)
    records = [] if plan.interval and not job.is_seed else queue.read_ticks(job, first)
    if plan.refits_from_snapshot and not job.is_seed:
        stream = Stream.restore(queue.read_snapshot(job), progress=reporter.set_progress)
        stream.renew(records)
        return stream
    return Stream.fitted(plan, job.record.stream, job.record.generation, records, job.seq, reporter.set_progress)


class Reporter:
    """Reports from a thread, so that the job is seen to live even while a kernel compiles."""

    def __init__(self, queue: JobQueue, job: Job, stop: threading.Event) -> None:
        self._queue, self._job, self._stop = queue, job, stop
        self._progress, self._wanted = 0.0, True
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def set_progress(self, progress: float) -> None:
        self._progress = progress
        if self._stop.is_set() or not self._wanted:
            raise AbandonedError

    def _report(self) -> None:
        while not self._ended.wait(_REPORT_SECONDS):
            with contextlib.suppress(StoreUnavailableError):
                self._wanted = self._queue.report(self._job, self._progress)
