"""The forecast league: the last 3,500 returns of a series, in percent, with 1,500 of history and 2,000 scored."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import returns_of
from tests.support.volatility import PRESETS
from tickwise import Stream

HISTORY, SCORED, REFIT_EVERY = 1500, 2000, 500


def score(returns: np.ndarray, spec: dict[str, Any]) -> np.ndarray:
    """Rows of log predictive densities and of PITs."""
    stream = Stream(history=returns[:HISTORY], input="return", **spec)
    return np.transpose([(each.log_predictive, each.pit) for each in map(stream.update, returns[HISTORY:])])


def coverage(pits: np.ndarray) -> float:
    return float(np.mean(np.abs(pits - 0.5) < 0.45))


def presets(data: Path) -> None:
    names = ("sp500_daily", "ibovespa_daily", "eurusd_daily")
    series = [100 * returns_of(data, name)[-HISTORY - SCORED :] for name in names]
    print("mean log predictive density, and coverage of the 90% interval:", ", ".join(names))
    with ProcessPoolExecutor(2) as pool:
        specs = {model: {"model": model, "refit_every": REFIT_EVERY, "tick_size": 0} for model in PRESETS}
        jobs = {model: [pool.submit(score, returns, spec) for returns in series] for model, spec in specs.items()}
        for model, row in jobs.items():
            cells = (f"{scores.mean():.4f}, {coverage(pits):.1%}" for scores, pits in (job.result() for job in row))
            print(f"| `{model}` | {' | '.join(cells)} |", flush=True)
        demeaned = pool.map(score, [each - each[:HISTORY].mean() for each in series], [specs["sv-t"]] * len(series))
        print("sv-t on returns less the history's mean:", ", ".join(f"{scores.mean():.4f}" for scores, _ in demeaned))
