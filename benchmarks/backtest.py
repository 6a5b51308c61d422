"""The speed of backtests: beside `arch`, beside the released commit, over two processes, and as the rows grow."""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import on_cores, require
from benchmarks.league import DAILY, HISTORY, SCORED, peer_score, stretch
from tests.released.releases import RELEASES, output_of, prepare
from tests.support.garch import PEERS
from tests.support.processes import ROOT, clean_environment
from tests.support.references import simulate_prices
from tickwise import backtest, read_ticks

# Two runs of one ensemble differ by Monte Carlo error alone, which is far less than this, in nats a row.
_SAME_SCORE = 0.02

# Each side runs in a fresh process, which loads its kernels on a short run before it is timed.
_START = """
import json, resource, sys, time
import pandas as pd
import tickwise

job = json.load(open(sys.argv[1]))
ticks = job["ticks"]
spec = job["spec"]

def by_backtest(ticks, history):
    return tickwise.backtest(ticks, history=history, **spec)["log_predictive"].mean()

def by_stream(ticks, history):
    return tickwise.Stream(history=ticks[:history], **spec).update_many(ticks[history:])["log_predictive"].mean()

def seed_alone(ticks, history):
    tickwise.Stream(history=ticks[:history], **spec)

def peak_mib():
    # Linux carries the parent's ru_maxrss over into a child.
    if sys.platform == "linux":
        return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

work = globals()[job["work"]]
short = min(job["history"], 250)
work(ticks[: short + 10], short)
before = peak_mib()
started = time.perf_counter()
score = work(ticks, job["history"])
print(json.dumps({"seconds": time.perf_counter() - started, "score": score, "peak": peak_mib(), "before": before}))
"""


def _in_fresh_process(work: str, ticks: list[Any], history: int, *, released: bool, **spec: Any) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.json"
        job.write_text(json.dumps({"work": work, "ticks": ticks, "history": history, "spec": spec}))
        if released:
            return json.loads(RELEASES[0].run("python", "-c", _START, job))
        return json.loads(output_of([sys.executable, "-c", _START, job], ROOT, clean_environment()))


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def _peer_scores(returns: np.ndarray) -> list[float]:
    return [peer_score(returns, options) for options in PEERS.values()]


def beside_arch(data: Path, scored: int = SCORED) -> None:
    series = {name: stretch(data, name)[: HISTORY + scored] for name in DAILY}
    print(f"`auto`, seeded on {HISTORY:,} returns and run on {scored:,}, beside the four `arch` models, on one core")
    print("| series | `auto`, s | `arch`, s | ratio | lead |")
    with on_cores(1):
        backtest(series[DAILY[0]][:260], history=250, input="return")
        _peer_scores(series[DAILY[0]][: HISTORY + 1])
        for name, returns in series.items():
            ours, frame = _timed(partial(backtest, returns, history=HISTORY, input="return"))
            theirs, scores = _timed(partial(_peer_scores, returns))
            lead = frame["log_predictive"].mean() - max(scores)
            print(f"| {name} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.1f} | {lead:.4f} |", flush=True)


def hourly(file: Path, bars: int = 20_000, history: int = HISTORY) -> None:
    ticks = read_ticks(file)[-bars:]
    require(len(ticks) == bars, f"{file} has only {len(ticks):,} bars")
    prepare(RELEASES[0])
    with on_cores(1):
        ours = _in_fresh_process("by_backtest", ticks, history, released=False)
        theirs = _in_fresh_process("by_stream", ticks, history, released=True)
    print(f"`auto` on {bars:,} hourly bars, of which {history:,} are history, on one core")
    for name, side in (("this code", ours), (f"release {RELEASES[0]}", theirs)):
        print(f"  {name}: {side['seconds']:.1f} s, mean log predictive density {side['score']:.4f}")
    require(abs(ours["score"] - theirs["score"]) < _SAME_SCORE, "the scores differ")
    print(f"  {theirs['seconds'] / ours['seconds']:.1f} times as fast")


def seed(data: Path, history: int = HISTORY) -> None:
    prepare(RELEASES[0])
    print(f"the `auto` seed on {history:,} bars, on one core")
    print(f"| series | this code, s | release {RELEASES[0]}, s | times as fast |")
    with on_cores(1):
        for name in DAILY:
            run = partial(_in_fresh_process, "seed_alone", stretch(data, name).tolist(), history, input="return")
            ours = run(released=False)["seconds"]
            theirs = run(released=True)["seconds"]
            print(f"| {name} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f} |", flush=True)


def with_jobs(instruments: int = 16, bars: int = HISTORY + SCORED, history: int = HISTORY, model: str = "auto") -> None:
    """The caller has its kernels loaded on both sides. The second process's start is timed."""
    days = pd.bdate_range("2005-01-03", periods=bars)
    data = {number: pd.Series(simulate_prices(bars, number), days) for number in range(instruments)}
    backtest(simulate_prices(260, 0), model, history=250)
    with on_cores(2):
        alone, expected = _timed(partial(backtest, data, model, history, jobs=1))
        shared, found = _timed(partial(backtest, data, model, history, jobs=2))
    require(all(found[name].equals(expected[name]) for name in data), "the frames differ")
    print(f"`{model}` on {instruments} instruments of {bars:,} bars, on two cores")
    print(f"  jobs=1: {alone:.1f} s; jobs=2: {shared:.1f} s; {alone / shared:.2f} times as fast")


def with_rows(bars: int = 20_000, history: int = HISTORY, model: str = "auto") -> None:
    print(f"`{model}` on simulated prices, on one core. The growth is the peak's, over that of a short run")
    print("| rows | s | µs a row | peak, MiB | growth, MiB | growth, bytes a row |")
    prices = list(map(float, simulate_prices(10 * bars, 0)))
    with on_cores(1):
        for rows in (bars, 10 * bars):
            found = _in_fresh_process("by_backtest", prices[:rows], history, released=False, model=model)
            growth = found["peak"] - found["before"]
            times = f"{found['seconds']:.1f} | {1e6 * found['seconds'] / rows:.0f}"
            print(
                f"| {rows:,} | {times} | {found['peak']:.0f} | {growth:.1f} | {growth * 2**20 / rows:.0f} |", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    for name, benchmark, path, counts in (
        ("league", beside_arch, "data", ["scored"]),
        ("hourly", hourly, "file", ["bars", "history"]),
        ("seed", seed, "data", ["history"]),
        ("jobs", with_jobs, None, ["instruments", "bars", "history"]),
        ("rows", with_rows, None, ["bars", "history"]),
    ):
        command = commands.add_parser(name, argument_default=argparse.SUPPRESS)
        command.set_defaults(benchmark=benchmark)
        if path:
            command.add_argument(path, type=Path)
        else:
            command.add_argument("--model")
        for count in counts:
            command.add_argument(f"--{count}", type=int)
    arguments = vars(parser.parse_args())
    arguments.pop("benchmark")(**arguments)


if __name__ == "__main__":
    main()
