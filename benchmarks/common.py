"""What the benchmarks share."""

import contextlib
import os
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500

from tests.support.processes import Service


@contextlib.contextmanager
def serving(*flags: object, **environment: str) -> Iterator[Service]:
    """`tickwise serve` on an empty data folder."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Service("--data-dir", folder, *flags, environment=environment) as service,
    ):
        yield service


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Holds this process, and those that it starts meanwhile, to some cores. Only Linux can."""
    if not hasattr(os, "sched_setaffinity"):
        print(f"this system cannot hold a process to {count} of its cores, so the next figures may use more")
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def sp500_closes() -> list[float]:
    """1999 to 2018, as `arch` ships them: 5,031 days."""
    return sp500.load()["Adj Close"].tolist()


def closes_of(data: Path, name: str) -> pd.Series:
    return pd.read_csv(data / f"{name}.csv", index_col="time", parse_dates=True)["price"]


def returns_of(data: Path, name: str) -> np.ndarray:
    return np.diff(np.log(closes_of(data, name)))


def spread(values: Sequence[float], digits: int = 2) -> str:
    return f"{statistics.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def require(holds: object, otherwise: str) -> None:
    """A ratio means nothing unless both sides did the same work."""
    if not holds:
        raise SystemExit(f"the comparison is void: {otherwise}")
