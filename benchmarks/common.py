"""What the benchmarks share."""

import contextlib
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np
import pandas as pd
from arch.data import sp500

from tests.support.volatility import simulate

PEER_MODEL = {"mu": 0.0, "phi": 0.97, "sigma": 0.2}
PEER_RETURNS = simulate("sv", PEER_MODEL, 500, seed=0)


class Running(NamedTuple):
    http: httpx.Client
    pid: int
    seconds_to_ready: float


@contextlib.contextmanager
def serving(folder: Path, **environment: str) -> Iterator[Running]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "tickwise_service", "serve", "--port", str(port), "--data-dir", str(folder)]
    started = time.monotonic()
    with (
        subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=300, trust_env=False) as http,
    ):
        try:
            while not _is_ready(http):
                if process.poll() is not None or time.monotonic() - started > 300:
                    raise RuntimeError("the service did not start")
                time.sleep(0.05)
            yield Running(http, process.pid, time.monotonic() - started)
        finally:
            process.terminate()


def _is_ready(http: httpx.Client) -> bool:
    with contextlib.suppress(httpx.TransportError):
        return http.get("/readyz").is_success
    return False


def sp500_closes() -> list[float]:
    """1999 to 2018, as `arch` ships them: 5,031 days."""
    return sp500.load()["Adj Close"].tolist()


def closes_of(data: Path, name: str) -> pd.Series:
    return pd.read_csv(data / f"{name}.csv", index_col="time", parse_dates=True)["price"]


def returns_of(data: Path, name: str) -> np.ndarray:
    return np.diff(np.log(closes_of(data, name)))


@contextlib.contextmanager
def particles_peer(python: Path) -> Iterator[Callable[[int], tuple[float, float]]]:
    """Gives a function from a number of particles to the peer's seconds a step and its log evidence."""
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, PEER_RETURNS)
        command = [python, Path(__file__).with_name("particles_peer.py"), file.name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

            def run(particles: int) -> tuple[float, float]:
                print(particles, file=peer.stdin, flush=True)
                return tuple(map(float, peer.stdout.readline().split()))

            yield run


def spread(values: Sequence[float], digits: int = 2) -> str:
    return f"{statistics.median(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"
