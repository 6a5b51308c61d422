"""The entry point of child processes: `python -m tickwise_workers`, and then the process's role."""

import os
import sys

from tickwise_workers.launch import FitLimits, run_compiler, run_extra_fitter, run_fitter, run_worker
from tickwise_workers.logs import log_to_stderr
from tickwise_workers.processes import collect_garbage_seldom, stop_signal

collect_garbage_seldom()
log_to_stderr()
role, *arguments = sys.argv[1:]
stop = stop_signal(watch_parent=True)
if role == "compiler":
    run_compiler(*arguments)
elif role == "extra-fitter":
    run_extra_fitter(os.environ["TICKWISE_REDIS_URL"], stop)
else:
    run = {"worker": run_worker, "fitter": run_fitter}[role]
    run(os.environ["TICKWISE_REDIS_URL"], stop, FitLimits.inherited())
