"""The entry point of child processes: `python -m tickwise_workers worker` or `... fitter`."""

import os
import sys

from tickwise_workers.launch import run_fitter, run_worker
from tickwise_workers.processes import log_to_stderr, stop_signal

log_to_stderr()
{"worker": run_worker, "fitter": run_fitter}[sys.argv[1]](
    os.environ["TICKWISE_REDIS_URL"], stop_signal(watch_parent=True)
)
