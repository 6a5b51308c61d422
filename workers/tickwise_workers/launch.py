"""Starts each kind of process. The numerical code is imported late, so that they load it side by side."""

import contextlib
import os
import threading

from tickwise.errors import TickwiseError
from tickwise_workers.processes import Child

_NICENESS = 10


def spawn(role: str, url: str, refit_share: float) -> Child:
    """Starts a `worker` or a `fitter`, as `role` says, on the store at `url`. See `RefitBudget` for `refit_share`."""
    # Neither process has a use for BLAS threads, which would spin on the cores that ticks need.
    environment = {"TICKWISE_REDIS_URL": url, "TICKWISE_REFIT_SHARE": repr(refit_share), "OPENBLAS_NUM_THREADS": "1"}
    return Child(role, ["tickwise_workers", role], environment)


def run_compiler(model: str, algorithm: str, smoothing: str) -> None:
    os.nice(_NICENESS)
    from tickwise.precompile import Kernels, precompile

    # The worker runs the same trial afterwards, and reports any error.
    with contextlib.suppress(TickwiseError):
        precompile(Kernels(model, algorithm, bool(smoothing)))


def run_worker(url: str, stop: threading.Event, refit_share: float) -> None:
    """A filter worker, with its fit job process, until `stop` is set."""
    fitter = spawn("fitter", url, refit_share)
    try:
        from tickwise_workers.worker import serve_streams

        serve_streams(url, stop, chore=fitter.restart_if_dead)
    finally:
        fitter.stop()


def run_fitter(url: str, stop: threading.Event, refit_share: float) -> None:
    os.nice(_NICENESS)
    from tickwise_workers.fitter import serve_jobs

    serve_jobs(url, stop, refit_share)
