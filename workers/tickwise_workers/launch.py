"""Starts each kind of process. The numerical code is imported late, so that they load it side by side."""

import contextlib
import functools
import os
import threading
from typing import NamedTuple

from tickwise.errors import TickwiseError
from tickwise_workers.processes import Child
from tickwise_workers.spare_cores import SpareCores, usable_cores

_NICENESS = 10


class FitLimits(NamedTuple):
    """What one worker's fits may take."""

    refit_share: float
    """See `RefitBudget`."""
    processes: int
    """The most fit job processes, the one that always runs included."""

    @classmethod
    def inherited(cls) -> "FitLimits":
        return cls(float(os.environ["TICKWISE_REFIT_SHARE"]), int(os.environ["TICKWISE_MAX_FIT_PROCESSES"]))


def spawn(role: str, url: str, limits: FitLimits) -> Child:
    """Starts a `worker`, a `fitter` or an `extra-fitter`, as `role` says, on the store at `url`."""
    environment = {
        "TICKWISE_REDIS_URL": url,
        "TICKWISE_REFIT_SHARE": repr(limits.refit_share),
        "TICKWISE_MAX_FIT_PROCESSES": str(limits.processes),
        # None of them has a use for BLAS threads, which would spin on the cores that ticks need.
        "OPENBLAS_NUM_THREADS": "1",
    }
    return Child(role, ["tickwise_workers", role], environment)


def run_compiler(model: str, algorithm: str, smoothing: str) -> None:
    os.nice(_NICENESS)
    from tickwise.precompile import Kernels, precompile

    # The worker runs the same trial afterwards, and reports any error.
    with contextlib.suppress(TickwiseError):
        precompile(Kernels(model, algorithm, bool(smoothing)))


def run_worker(url: str, stop: threading.Event, limits: FitLimits) -> None:
    """A filter worker, with its fit job process, until `stop` is set."""
    fitter = spawn("fitter", url, limits)
    try:
        from tickwise_workers.worker import serve_streams

        serve_streams(url, stop, chore=fitter.restart_if_dead)
    finally:
        fitter.stop()


def run_fitter(url: str, stop: threading.Event, limits: FitLimits) -> None:
    """A fit job process, with any extra ones, until `stop` is set."""
    os.nice(_NICENESS)
    from tickwise.store.jobs import JobQueue
    from tickwise_workers.extra_fitters import ExtraFitters
    from tickwise_workers.fitter import serve_jobs

    most = min(limits.processes, usable_cores()) - 1
    start = functools.partial(spawn, "extra-fitter", url, limits)
    extras = ExtraFitters(most, start, JobQueue(url).count_urgent, SpareCores().count)
    overseer = threading.Thread(target=extras.serve, args=[stop])
    overseer.start()
    try:
        serve_jobs(url, stop, limits.refit_share)
    finally:
        stop.set()
        overseer.join()


def run_extra_fitter(url: str, stop: threading.Event) -> None:
    """It has the low priority of the fit job process that started it."""
    from tickwise_workers.fitter import serve_urgent_jobs

    serve_urgent_jobs(url, stop)
