"""The forecast league: the last 3,500 returns of a series, in percent, with 1,500 of history and 2,000 scored."""

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import closes_of, returns_of
from tests.support.garch import PEERS, arch_fit, arch_scores
from tests.support.volatility import PRESETS
from tickwise import Stream

HISTORY, SCORED, REFIT_EVERY = 1500, 2000, 500
DAILY = ("sp500", "ibovespa", "eurusd", "nasdaq100", "wti")
# Stretches are counted back from each series' end. `auto` was tuned on the last of each, and on none of these.
_UNTUNED = {"sp500": (1, 3, 4, 6, 7, 9), "ibovespa": (1,), "eurusd": (1,), "nasdaq100": (1, 2), "wti": (1,)}


def stretch(data: Path, name: str, back: int = 0) -> np.ndarray:
    """WTI stops before 2020, when its price went below 0."""
    returns = 100 * np.diff(np.log(closes_of(data, f"{name}_daily")[: "2019" if name == "wti" else None]))
    return returns[: len(returns) - back * SCORED][-HISTORY - SCORED :]


def score(returns: np.ndarray, spec: dict[str, Any]) -> np.ndarray:
    """Rows of log predictive densities and of PITs."""
    stream = Stream(history=returns[:HISTORY], input="return", **spec)
    return np.transpose([(each.log_predictive, each.pit) for each in map(stream.update, returns[HISTORY:])])


def coverage(pits: np.ndarray) -> float:
    return float(np.mean(np.abs(pits - 0.5) < 0.45))


def peer_score(returns: np.ndarray, options: dict[str, Any]) -> float:
    scores = []
    for start in range(HISTORY, len(returns), REFIT_EVERY):
        parameters = arch_fit(returns[:start], **options).params
        scores.append(arch_scores(returns[: start + REFIT_EVERY], parameters, **options)[0][start:])
    return float(np.concatenate(scores).mean())


def _match(returns: np.ndarray) -> tuple[list[float], np.ndarray, float]:
    peers, started = [peer_score(returns, options) for options in PEERS.values()], time.perf_counter()
    return peers, score(returns, {}), time.perf_counter() - started


def against_garch(data: Path, *, untuned: bool = False) -> None:
    plays = [(name, back) for name in DAILY for back in (_UNTUNED[name] if untuned else (0,))]
    leads, pooled = [], []
    print(f"| series | {' | '.join(PEERS)} | `auto` | lead | 90% covered | seconds |")
    with ProcessPoolExecutor(2) as pool:
        results = pool.map(_match, [stretch(data, *play) for play in plays])
        for (name, back), (peers, (scores, pits), seconds) in zip(plays, results, strict=True):
            leads.append(scores.mean() - max(peers))
            pooled.extend(pits)
            cells = " | ".join(f"{each:.4f}" for each in (*peers, scores.mean(), leads[-1]))
            print(f"| {name} {back or ''} | {cells} | {coverage(pits):.1%} | {seconds:.0f} |", flush=True)
    print(f"mean lead {np.mean(leads):.4f}; 1% value at risk breached {np.mean(np.less(pooled, 0.01)):.2%}")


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
