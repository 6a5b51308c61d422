"""Runs a program that knows nothing of `processes.Child`, and stops it when the parent lets go."""

import ctypes
import os
import signal
import subprocess
import sys
import threading

_PR_SET_PDEATHSIG = 1


def _die_with_watchdog() -> None:
    """Covers the watchdog and its parent being killed together."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def main(command: list[str]) -> int:
    # Open files are passed on, so that the program itself holds any lock that the parent shared.
    program = subprocess.Popen(command, stdin=subprocess.DEVNULL, close_fds=False, preexec_fn=_die_with_watchdog)

    def stop_with_parent() -> None:
        os.read(0, 1)
        program.terminate()

    signal.signal(signal.SIGTERM, lambda *_: program.terminate())
    threading.Thread(target=stop_with_parent, daemon=True).start()
    status = program.wait()
    # An exit status cannot be negative, so death by a signal is given as a shell gives it.
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
