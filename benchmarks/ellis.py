"""Ellis's experiment through the running service, against an exact filter and a fresh fit."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import serving
from tests.support.references import forward_filter
from tickwise import Stream
from tickwise.engine.fitting import fit_ticks
from tickwise.engine.plan import make_plan
from tickwise.schema.tick import Record

_DRAWS = 400


def ellis(data: Path) -> None:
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
    print(f"  the 60% interval covered {np.mean([0.2 < each['pit'] < 0.8 for each in posted]):.0%}")
    for name, fresh in Stream("hmm", history=ticks, seed=1).fit.parameters.items():
        live = posted[-1]["parameters"][name]
        distance, width = (live["mean"] - fresh.mean) / fresh.sd, live["sd"] / fresh.sd
        print(f"  {name}: {live['mean']:.4g}, {distance:+.2f} sd from a fresh fit's mean, with {width:.2f} of its sd")


def _exact_turbulence(prices: np.ndarray) -> np.ndarray:
    """Forward filters under draws from an independent fit to the history, each weighted by its later likelihood."""
    plan, history = (
        make_plan({"model": "hmm", "seed": 2, "particles": _DRAWS}),
        [Record(price) for price in prices[:-100]],
    )
    fit = fit_ticks(plan, history, len(history), lambda _: None)
    units = [fit.units.scale if each.in_return_units else 1 for each in plan.model.parameters]
    names, returns = [each.name for each in plan.model.parameters], np.diff(np.log(prices))
    draws = plan.space(fit.units.scale).constrain(fit.sample.free).T * units
    runs = [forward_filter(dict(zip(names, draw, strict=True)), returns) for draw in draws]
    weights = np.exp([scores[-100:].cumsum() for _, scores in runs])
    return np.average([filtered[-100:, 1] for filtered, _ in runs], axis=0, weights=weights)
