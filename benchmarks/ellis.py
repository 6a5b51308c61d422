"""Ellis's two experiments: the S&P 500 through the running service, and series simulated from his model."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import serving
from tests.support.references import ELLIS, forward_filter
from tickwise import Posterior, Stream
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.models.data import Frame
from tickwise.schema.tick import Record
from tickwise.simulation import simulate

_DRAWS, _SERIES = 400, 20
_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def ellis(data: Path) -> None:
    _on_the_sp500(data)
    _on_simulated_series()


def _on_the_sp500(data: Path) -> None:
    closes = pd.read_csv(data / "sp500_daily.csv", index_col="time")["price"]["1996-01-02":"2018-08-03"]
    ticks = [{"time": day, "price": price} for day, price in closes.items()]
    with serving() as service:
        spec = {"model": "hmm", "history": ticks[:-100], "quantiles": [0.2, 0.8]}
        service.http.put("/v1/streams/SPX?wait=true", json=spec).raise_for_status()
        posted = [service.http.post("/v1/streams/SPX/ticks", json=tick).json() for tick in ticks[-100:]]
    print(f"Ellis: seeded on {len(ticks) - 100} days to {ticks[-101]['time']}, then 100 posted")
    turbulent = np.array([each["state"]["regimes"][1] for each in posted])
    errors = np.abs(turbulent - _exact_turbulence(closes.to_numpy()))
    print(f"  regime probability against the exact filter: worst error {errors.max():.3f}, mean {errors.mean():.4f}")
    print(
        f"  mean probability of turbulence in April 2018: {turbulent[closes.index[-100:].str[5:7] == '04'].mean():.2f}"
    )
    _print_coverage([each["pit"] for each in posted])
    for name, fresh in Stream("hmm", history=ticks, seed=1).fit.parameters.items():
        live = posted[-1]["parameters"][name]
        distance, width = (live["mean"] - fresh.mean) / fresh.sd, live["sd"] / fresh.sd
        print(f"  {name}: {live['mean']:.4g}, {distance:+.2f} sd from a fresh fit's mean, with {width:.2f} of its sd")


def _on_simulated_series() -> None:
    """He shows one series. It takes many to tell whether an interval holds the truth as often as it claims."""
    runs = [_simulated_run(seed) for seed in range(_SERIES)]
    posteriors = [each for run in runs for each in run[0]]
    truth, exact = (np.concatenate([run[part] for run in runs]) for part in (1, 2))
    turbulent = np.array([each.state.regimes[1] for each in posteriors])
    print(f"Ellis: {_SERIES} simulated series, each seeded on 5,400 returns, then 100 filtered")
    for label, found in (("ours", turbulent), ("the exact filter with the true parameters", exact)):
        print(f"  the likelier regime is the true one, {label}: {np.mean((found > 0.5) == truth):.1%}")
    errors = np.abs(turbulent - exact)
    print(f"  regime probability against that filter: worst error {errors.max():.3f}, mean {errors.mean():.4f}")
    for name, value in ELLIS.items():
        last = [run[0][-1].parameters[name] for run in runs]
        held = sum(each.q05 <= value <= each.q95 for each in last)
        mean = np.mean([each.mean for each in last])
        print(f"  {name}: truly {value}, on average {mean:.3g}, and within the 90% interval in {held} series")
    _print_coverage([each.pit for each in posteriors])


def _simulated_run(seed: int) -> tuple[list[Posterior], np.ndarray, np.ndarray]:
    """For the last 100 returns: the posteriors, the true regimes, and the exact probabilities of turbulence."""
    plan = make_plan({"model": "hmm", "input": "return", "fixed": ELLIS, "seed": seed})
    rows = pd.DataFrame(islice(simulate(plan), 5500))
    returns = rows["price"].to_numpy()
    stream = Stream("hmm", input="return", history=returns[:-100], seed=seed)
    posteriors = [stream.update(value) for value in returns[-100:]]
    return posteriors, rows["regime"].to_numpy()[-100:], forward_filter(ELLIS, returns)[0][-100:, 1]


def _print_coverage(pits: Sequence[float]) -> None:
    widths = 2 * np.abs(np.array(pits) - 0.5)
    print("  central intervals covered:", ", ".join(f"{level:.0%}: {np.mean(widths < level):.1%}" for level in _LEVELS))


def _exact_turbulence(prices: np.ndarray) -> np.ndarray:
    """Forward filters under draws from an independent fit to the history, each weighted by its later likelihood."""
    plan, history = (
        make_plan({"model": "hmm", "seed": 2, "particles": _DRAWS}),
        [Record(price) for price in prices[:-100]],
    )
    fit = fit_ticks(plan, history, len(history), lambda _: None)
    units = [fit.units.scale if each.in_return_units else 1 for each in plan.model.parameters]
    names, returns = [each.name for each in plan.model.parameters], np.diff(np.log(prices))
    draws = plan.space(Frame(fit.units.scale)).constrain(fit.sample.free).T * units
    runs = [forward_filter(dict(zip(names, draw, strict=True)), returns) for draw in draws]
    weights = np.exp([scores[-100:].cumsum() for _, scores in runs])
    return np.average([filtered[-100:, 1] for filtered, _ in runs], axis=0, weights=weights)
