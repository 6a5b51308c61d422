"""`auto`: its costs, its runs through whole files, and the designs that it was chosen from."""

import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from benchmarks.common import sp500_closes, spread
from benchmarks.filters import time_beside_peer
from benchmarks.league import DAILY, HISTORY, coverage, score, stretch
from tickwise import Stream
from tickwise.engine.spec.auto import LINE_UPS

_FILES = {"ticks_eurusd_quotes": "price", "sp500_daily": "price", "ticks_ibm_trades": "price", "wti_daily": "level"}
_TICK_HISTORY = 5000
_STACKING_MEMORY, _STACKING_ROUNDS = 500, 15


def costs() -> None:
    prices, seconds = sp500_closes(), []
    Stream(history=prices[:250]).update(prices[250])
    for seed in range(3):
        started = time.perf_counter()
        stream = Stream(history=prices[:HISTORY], seed=seed, refit_every=0)
        seconds.append(time.perf_counter() - started)
    print(f"auto's seed on 1,500 points: {spread(seconds, 1)} s")
    time_beside_peer("auto", stream.snapshot(), prices[HISTORY : HISTORY + 500])
    tracemalloc.start()
    stream = Stream.restore(stream.snapshot())
    for price in prices[HISTORY:]:
        stream.update(price)
    print(f"  a stream with a full window holds {tracemalloc.get_traced_memory()[0] / 1e6:.2f} MB")
    tracemalloc.stop()


def _run_through(path: Path) -> str:
    ticks, started = pd.read_csv(path)[["time", "price"]].dropna().to_dict("records"), time.perf_counter()
    count = _TICK_HISTORY if path.stem.startswith("ticks") else HISTORY
    stream, pits = Stream(history=ticks[:count], input=_FILES[path.stem]), []
    for tick in ticks[count:]:
        posterior = stream.update(tick)
        # A number that is not finite is written as null.
        if b"null" in orjson.dumps(stream._core.describe()):
            raise ArithmeticError(f"{path.name}: the posterior at {tick['time']} is not finite")
        pits.append(posterior.pit)
    risk, seconds = np.mean(np.less(pits, 0.01)), time.perf_counter() - started
    return f"| `{path.stem}` | {len(pits):,} | {coverage(np.array(pits)):.1%} | {risk:.2%} | {seconds:.0f} |"


def whole_files(data: Path) -> None:
    print("| file | ticks scored | 90% covered | 1% value at risk breached | seconds |")
    with ProcessPoolExecutor(2) as pool:
        for row in pool.map(_run_through, [data / f"{name}.csv" for name in _FILES]):
            print(row, flush=True)


def _bayesian(densities: np.ndarray, usual: np.ndarray, forgetting: float) -> float:
    weights, total = usual / usual.sum(), 0.0
    for row in densities:
        total += np.log(weights @ row)
        weights = usual * (weights * row / usual) ** forgetting
        weights /= weights.sum()
    return total / len(densities)


def _stacked(densities: np.ndarray) -> float:
    """Every ten steps, EM finds the weights whose mixture would have scored best of late."""
    weights, total = np.full(densities.shape[1], 1 / densities.shape[1]), 0.0
    for seen, row in enumerate(densities, 1):
        total += np.log(weights @ row)
        for _ in range(0 if seen % 10 else _STACKING_ROUNDS):
            parts = densities[:seen] * weights
            weights = 1 + (1 - 1 / _STACKING_MEMORY) ** np.arange(seen)[::-1] @ (parts / parts.sum(axis=1)[:, None])
            weights /= weights.sum()
    return total / len(densities)


def _designs_on(returns: np.ndarray) -> dict[str, float]:
    def alone(model: str, **more: object) -> np.ndarray:
        return score(returns, {"model": model, "particles": 1024, "refit_every": 500, **more})[0]

    members = np.exp([alone(each.model.name) for each in LINE_UPS["bars"]]).T
    usual, one = np.array([each.usual_weight for each in LINE_UPS["bars"]]), np.ones(members.shape[1])
    return {
        "one factor: `garch`, EGARCH with skewed t": alone(
            "garch", options={"variance": "egarch", "noise": "skew-t"}
        ).mean(),
        "`two-factor`": np.log(members[:, 1]).mean(),
        "`two-factor` that forgets: a window of 1,000": alone("two-factor", window=1000).mean(),
        "the members, stacked": _stacked(members),
        "Bayesian weights": _bayesian(members, one, 1.0),
        "forgetting towards equal weights": _bayesian(members, one, 0.99),
        "forgetting towards the usual weights, as `auto` does": _bayesian(members, usual, 0.99),
    }


def designs(data: Path) -> None:
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame(pool.map(_designs_on, [stretch(data, name) for name in DAILY]), DAILY).T
    print(f"thousandths of a nat over the first row: {', '.join(DAILY)}")
    for design, row in (1000 * (table - table.iloc[0])).iterrows():
        print(f"| {design} | {' | '.join(f'{each:.1f}' for each in row)} |")


def time_of_day(paths: list[Path]) -> None:
    """Each file is intraday bars. Its first half is the history."""
    if not paths:
        print("time-of-day: the folder has no bars_*.csv")
    for path in paths:
        bars, scores = pd.read_csv(path)[["time", "price"]].to_dict("records"), []
        for wanted in (False, True):
            stream = Stream(history=bars[: len(bars) // 2], options={"time_of_day": wanted})
            scores.append(np.mean([stream.update(bar).log_predictive for bar in bars[len(bars) // 2 :]]))
        print(f"{path.name}: the time of day and closures gain {scores[1] - scores[0]:.4f} nats a bar", flush=True)
