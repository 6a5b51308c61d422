"""The experiments of Lopes and of Nkemnole."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import closes_of
from tests.support.ticks import records_of
from tests.support.volatility import simulate
from tickwise import Stream
from tickwise.engine.fitting.estimation import estimate_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.posterior import EstimateReport

_CRISES = {
    "Asian": ("1997-10-23", "1997-12-02"),
    "Russian": ("1998-08-19", "1998-10-09"),
    "Brazilian": ("1999-01-13", "1999-02-02"),
}
_CORE = {"mu": -9.0, "phi": 0.97, "sigma": 0.15}
_FAMILIES = {
    "sv-t": _CORE | {"nu": 4.0},
    "sv-ged": _CORE | {"nu": 1.0},
    "sv-mixture": {"phi": 0.97, "sigma": 0.15, "mean_0": -13.0, "mean_1": -9.5}
    | {"variance_0": 4.0, "variance_1": 1.0, "weight": 0.6},
}


def crises(data: Path) -> None:
    closes = closes_of(data, "ibovespa_daily")["1997-01-02":"2001-01-16"]
    states = Stream("mssv", history=closes).smoothed(1000)
    turbulent = pd.Series([each.state.regimes[1] for each in states], closes.index[-len(states) :])
    print(f"mssv on the Ibovespa, {len(closes)} days: the smoothed probability of the turbulent regime")
    others = turbulent
    for name, (start, end) in _CRISES.items():
        days = turbulent[start:end]
        print(f"  {name} crisis, {start} to {end}: mean {days.mean():.2f}, most {days.max():.2f}")
        others = others.drop(days.index)
    print(f"  all other days: mean {others.mean():.2f}")


def credit_crisis(data: Path) -> None:
    for name in ("sp500_daily", "nasdaq100_daily"):
        closes, found = closes_of(data, name), {}
        history, year = closes["2002":"2006"], closes["2007":"2007"]
        for model in ("sv", "svj"):
            stream = Stream(model, history=history, refit_every=0)
            posteriors = [stream.update(price, time=day) for day, price in year.items()]
            rows = [
                (each.log_predictive, each.state.volatility.mean, each.state.jump_probability) for each in posteriors
            ]
            found[model] = pd.DataFrame(rows, year.index, ["score", "volatility", "jump"])
        factor, jumps = (found["svj"].score - found["sv"].score), found["svj"].jump
        yearly = found["sv"].volatility * np.sqrt(252)
        print(f"{name} in 2007, seeded on 2002 to 2006: log Bayes factor of svj over sv {factor.sum():.1f}")
        print(f"  likeliest jump {jumps.idxmax():%d %B}: chance {jumps.max():.2f}, {factor[jumps.idxmax()]:.1f} nats")
        print(f"  sv volatility: {yearly['2007-01'].mean():.0%} in January, {yearly['2007-08'].mean():.0%} in August")


def _estimate(model: str, returns: np.ndarray) -> EstimateReport:
    return estimate_ticks(make_plan({"model": model, "input": "return"}), records_of(returns), lambda _: None)


def noise_families(data: Path) -> None:
    returns = 100 * np.diff(np.log(closes_of(data, "eurusd_daily")["2009-03-03":"2011-03-03"]))
    print(f"EUR/USD, {len(returns)} percent returns: log likelihood, AIC, BIC, MSE, MAE, MAPE")
    for model in ("sv", *_FAMILIES):
        each = _estimate(model, returns)
        print(f"| `{model}` | {each.log_likelihood:.1f} | {each.aic:.1f} | {each.bic:.1f} ", end="")
        print(f"| {each.mse:.3f} | {each.mae:.3f} | {each.mape:.0f} |")


def _best_family(truth: str, seed: int) -> str:
    returns = simulate(truth, _FAMILIES[truth], 5000, seed)
    return min(_FAMILIES, key=lambda model: _estimate(model, returns).aic)


def choice_by_aic() -> None:
    truths = [list(_FAMILIES)[seed % len(_FAMILIES)] for seed in range(20)]
    with ProcessPoolExecutor(2) as pool:
        chosen = list(pool.map(_best_family, truths, range(20)))
    print("the family that AIC picks, for 20 series of 5,000 points:")
    print(pd.crosstab(pd.Series(truths, name="truth"), pd.Series(chosen, name="picked")))
