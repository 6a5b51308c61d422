"""`tickwise read` on large files, beside pandas told their formats, each in a process of its own."""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.processes import TICKWISE

_PEER = """import sys, pandas as pd
frame = pd.read_csv(sys.argv[1], sep=sys.argv[2], decimal=sys.argv[3], usecols=["Date", "Close"])
frame["Date"] = pd.to_datetime(frame["Date"], format=sys.argv[4])
frame.to_csv(sys.stdout, index=False)"""
_DIALECTS = {
    "ISO times to the millisecond": (",", ".", "%Y-%m-%dT%H:%M:%S.%fZ", "1237ms"),
    "day first, decimal commas": (";", ",", "%d.%m.%Y %H:%M", "1min"),
}
# A child's peak memory starts from its parent's at the fork, so a small process does the measuring.
_MEASURE = """import resource, subprocess, sys
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(done.returncode, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def _cost(*command: str | Path, status: int = 0) -> tuple[float, float]:
    """Seconds, and the peak in MB."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _MEASURE, *command], capture_output=True, check=True)
    found, peak = map(int, done.stdout.split())
    if found != status:
        raise RuntimeError(f"{command} ended with {found}")
    return time.perf_counter() - started, peak * 1024 / 1e6


def _bars(rows: int, step: str) -> pd.DataFrame:
    close = (1000 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 1e-4, rows)))).round(2)
    columns = {"Open": close, "High": close, "Low": close, "Close": close, "Volume": 100}
    return pd.DataFrame({"Date": pd.date_range("2020-01-01", periods=rows, freq=step)} | columns)


def read() -> None:
    print("| file | rows | seconds | MB | over pandas' time | over its memory |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bars"
        for name, (separator, mark, form, step) in _DIALECTS.items():
            for rows in (100_000, 1_000_000):
                _bars(rows, step).to_csv(path, sep=separator, decimal=mark, date_format=form, index=False)
                own, peer = (
                    _cost(*TICKWISE, "read", path),
                    _cost(sys.executable, "-c", _PEER, path, separator, mark, form),
                )
                ratios = " | ".join(f"{ours / theirs:.2f}" for ours, theirs in zip(own, peer, strict=True))
                print(f"| {name} | {rows:,} | {own[0]:.1f} | {own[1]:.0f} | {ratios} |")
        print("the last, with --candles: {:.1f} s, {:.0f} MB".format(*_cost(*TICKWISE, "read", "--candles", path)))
        _bars(1_000_000, "1s").to_parquet(path)
        print("a million rows of Parquet: {:.1f} s, {:.0f} MB".format(*_cost(*TICKWISE, "read", path)))
        path.write_bytes(gzip.compress((b"1," + b"0" * 1021 + b"\n") * 2**14) * 256)
        print("4 GiB in gzip is refused in {:.1f} s, with {:.0f} MB".format(*_cost(*TICKWISE, "read", path, status=2)))
        os.truncate(path, 2**32)
        print("4 GiB unpacked is refused in {:.1f} s, with {:.0f} MB".format(*_cost(*TICKWISE, "read", path, status=2)))
