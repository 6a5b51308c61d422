import os
import signal
import sys
import threading
import time

import psutil
import pytest

from tests.support.processes import Process, is_running, wait_until
from tickwise import InputError, TickwiseError
from tickwise.evaluation.processes import Task, run_tasks

UNGUARDED = """
import tickwise
from tickwise.modelling import Normal, Parameter, StateSpaceModel, register

class Own(StateSpaceModel):
    parameters = (Parameter("size", {"family": "uniform", "low": 0, "high": 1}),)
    def initial(self, p): return Normal(0, p.size)
    def transition(self, p, x, t): return Normal(x / 2, p.size)
    def observation(self, p, x, t): return Normal(x[0], p.size)

print("started")
register("own", Own)
returns = [0.1, -0.2, 0.3, 0.1]
spec = {"input": "return", "fixed": {"size": 0.2}, "particles": 64}
frames = tickwise.backtest({"A": returns, "B": returns}, "own", history=1, jobs=2, **spec)
print(frames["A"].equals(frames["B"]), frames["B"]["pit"].count())
"""
ENDLESS = """
import signal, time
from tickwise.evaluation.processes import Task, run_tasks

def work(progress):
    print("working", flush=True)
    time.sleep(300)

signal.signal(signal.SIGINT, signal.default_int_handler)
run_tasks([Task("A", "hmm", work)] * 2, 2, None)
"""


def script(folder, text):
    (path := folder / "script.py").write_text(text)
    return Process([sys.executable, path], start_new_session=True)


def test_a_script_with_no_guard_runs_once_and_its_own_model_reaches_the_helper(tmp_path):
    with script(tmp_path, UNGUARDED) as running:
        assert running.popen.wait() == 0 and running.log == "started\nTrue 3\n"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_helper_outlives_its_caller(tmp_path, how):
    with script(tmp_path, ENDLESS) as running:
        wait_until(lambda: running.log.count("working") == 2)
        (helper,) = running.family()
        # To the whole group, as a terminal sends Ctrl-C.
        os.killpg(running.popen.pid, how)
        running.popen.wait()
        wait_until(lambda: not is_running(helper))
        assert running.log.count("Traceback") == (how == signal.SIGINT)


def failing_tasks():
    """They are made here so that they are pickled whole, and a helper need not import this file."""
    lock = threading.Lock()

    def refuse(progress):
        raise InputError("price: is bad")

    return [
        (refuse, InputError, "^B: price: is bad$"),
        (lambda _: os._exit(3), TickwiseError, "^B: its process ended with status 3"),
        (lambda _: lock, InputError, "^B: jobs: .* cannot be copied"),
    ]


@pytest.mark.parametrize(("work", "error", "message"), failing_tasks(), ids=["error", "crash", "unpicklable"])
def test_a_helper_s_failure_names_its_task_and_ends_the_others(work, error, message):
    def endless(progress):
        while True:
            progress(0.5)
            time.sleep(0.01)

    before = psutil.Process().children()
    with pytest.raises(error, match=message):
        run_tasks([Task("A", "hmm", endless), Task("B", "hmm", work)], 2, None)
    assert set(psutil.Process().children()) <= set(before)
