"""What `auto` gains from candles: beside its rivals, beside closes alone, on bars built from ticks, and at what cost.

Files of candles have the columns time, open, high, low, close and volume, oldest first.
"""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import rivals
from benchmarks.common import on_cores, spread
from benchmarks.league import HISTORY, REFIT_EVERY, SCORED, coverage
from tests.support.garch import PEERS, arch_fit, arch_scores
from tickwise import backtest
from tickwise.engine.ingest.effects import steps_of
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.tick import as_sent, read_ticks

DAILY = tuple(f"{name}_daily" for name in ("spy", "aapl", "uso", "eurusd", "btc", "qqq", "jpm", "gld", "nikkei225"))
HOURLY = ("spy_1h", "btcusdt_1h", "eurusd_1h")
OTHERS = ("spx_realised_variance", "spy_1h_1998_2009_bad_prints")
_EXTRAS = ("open", "high", "low", "volume", "realized_variance")
_TIMINGS = 3
_LEAST_HISTORY = 50


class Scores(NamedTuple):
    """Mean log predictive densities."""

    garch: float
    """The best of the league's four."""
    realized_egarch: float
    log_har: float


def read_candles(data: Path, name: str) -> pd.DataFrame:
    """The league's stretch. A realised variance is given alone, as its rivals have it."""
    table = pd.read_csv(data / f"{name}.csv").iloc[-HISTORY - SCORED - 1 :]
    if "rv5" in table:
        return table[["time", "close", "rv5"]].rename(columns={"rv5": "realized_variance"})
    return table.dropna(axis="columns", how="all")


def as_ticks(candles: pd.DataFrame, extras: tuple[str, ...] = _EXTRAS) -> list[dict[str, Any]]:
    return candles[["time", "close", *(name for name in extras if name in candles)]].to_dict("records")


def _usual_sizes(times: pd.Series, returns: np.ndarray, fitted: int) -> np.ndarray:
    """Each return's, from the first ones at the same hour of the file's own clock. Daily bars all share one."""
    hours = times.str[11:13].to_numpy()[1:]
    by_hour = pd.Series(np.abs(returns[:fitted])).groupby(hours[:fitted]).mean()
    sizes = by_hour.reindex(hours).fillna(by_hour.mean()).to_numpy()
    return sizes * np.std(returns[:fitted] / sizes[:fitted])


def rival_scores(candles: pd.DataFrame) -> Scores:
    """Each is refitted on all the earlier returns, with their usual sizes divided out."""
    returns = np.diff(np.log(candles["close"]))
    measures = rivals.candle_measures(candles) if "high" in candles else candles["realized_variance"].to_numpy()[1:]
    parts = []
    for start in range(HISTORY, len(returns), REFIT_EVERY):
        end = start + REFIT_EVERY
        sizes = _usual_sizes(candles["time"], returns, start)[:end]
        scaled = returns[:end] / sizes
        measured = rivals.floored(measures[:end] / sizes**2)
        rows = [arch_scores(scaled, arch_fit(scaled[:start], **each).params, **each)[0] for each in PEERS.values()]
        rows += [rival(scaled, measured, start) for rival in (rivals.realized_egarch, rivals.log_har)]
        parts.append((np.array(rows) - np.log(sizes))[:, start:])
    *garches, realized_egarch, log_har = np.hstack(parts).mean(axis=1)
    return Scores(max(garches), realized_egarch, log_har)


def scored(ticks: list[dict[str, Any]], history: int = HISTORY + 1, **spec: Any) -> pd.DataFrame:
    return backtest(ticks, history=history, fields=["log_predictive", "pit"], **spec).iloc[history:]


def _match(data: Path, name: str) -> dict[str, float]:
    """Leads are in thousandths of a nat over the best GARCH, and shares in percent."""
    candles = read_candles(data, name)
    others = rival_scores(candles)
    ours = scored(as_ticks(candles))
    scores = {
        "Realized EGARCH": others.realized_egarch,
        "Log-HAR": others.log_har,
        "closes": scored(as_ticks(candles, ()))["log_predictive"].mean(),
        "candles": ours["log_predictive"].mean(),
    }
    leads = {model: 1000 * (score - others.garch) for model, score in scores.items()}
    return leads | {
        "over the better rival": leads["candles"] - max(leads["Realized EGARCH"], leads["Log-HAR"]),
        "90% covered": 100 * coverage(ours["pit"].to_numpy()),
        "1% breached": 100 * float(np.mean(ours["pit"] < 0.01)),
    }


def league(data: Path) -> None:
    for names in (DAILY, HOURLY, OTHERS):
        table = pd.DataFrame([_match(data, name) for name in names], names)
        table.loc["mean"] = table.mean()
        print(table.round(2).to_string(), flush=True)


def built_from_ticks(data: Path) -> None:
    """Each `ticks_*.csv` as bars of a minute, of which the first third are history."""
    print("| file | bars scored | gain over closes | its standard error | 90% covered |")
    for path in sorted(data.glob("ticks_*.csv")):
        ticks = read_ticks(pd.read_csv(path).filter(["time", "price", "size"]).to_dict("records"), "price", path.name)
        # These are the steps of a stream with that interval, which would also write an answer to every tick.
        bars = [as_sent(step.record) for step in steps_of(make_plan({"interval": "1m"}), ticks)]
        history = max(len(bars) // 3, _LEAST_HISTORY)
        runs = [scored(bars, history, warmup=history, options={"data": kind}) for kind in ("bars", "candles")]
        gains = 1000 * (runs[1]["log_predictive"].to_numpy() - runs[0]["log_predictive"].to_numpy())
        cells = f"{gains.mean():.0f} | {gains.std() / np.sqrt(len(gains)):.0f} | {coverage(runs[1]['pit']):.1%}"
        print(f"| `{path.stem}` | {len(gains)} | {cells} |", flush=True)


def _seconds(data: pd.DataFrame | pd.Series) -> float:
    started = time.process_time()
    backtest(data, history=HISTORY + 1)
    return time.process_time() - started


def cost(data: Path, names: tuple[str, ...] = ("spy_daily", "jpm_daily", "btc_daily", "btcusdt_1h")) -> None:
    print("a backtest with default settings, in processor seconds on one core")
    print("| series | closes | candles | ratio of the medians |")
    with on_cores(1):
        backtest(as_ticks(read_candles(data, names[0]))[:520])
        for name in names:
            frame = read_candles(data, name)
            frame = frame.set_index(pd.to_datetime(frame.pop("time"), utc=True))
            closes, candles = zip(*[(_seconds(frame["close"]), _seconds(frame)) for _ in range(_TIMINGS)], strict=True)
            ratio = np.median(candles) / np.median(closes)
            print(f"| `{name}` | {spread(closes)} | {spread(candles)} | {ratio:.2f} |", flush=True)
