"""Runs a `tickwise` command in a process of its own.

Most of a short command's time goes on imports, so the process is forked from one that has made them already.
The manual's blocks and every server start afresh, and so does a command whose environment a test has changed.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile

from tickwise_service.cli.main import main

_PATIENCE = 200
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "tickwise.evaluation.backtest", "tickwise.client.blocking", "pandas"])


def _lasting(environment):
    return {name: value for name, value in environment.items() if name != "PYTEST_CURRENT_TEST"}


_USUAL_ENVIRONMENT = _lasting(os.environ)


def run_command(command, environment):
    if _lasting(os.environ) != _USUAL_ENVIRONMENT:
        return subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE, env=environment, check=False)
    with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
        process = _FORKS.Process(target=_become, args=[command, environment, stdout.name, stderr.name])
        process.start()
        process.join(_PATIENCE)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(command, _PATIENCE)
        return subprocess.CompletedProcess(command, process.exitcode, stdout.read(), stderr.read())


def _become(command, environment, *outputs):
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = command
    main()
