"""The experiments of the hidden semi-Markov paper, the choice of a number of regimes, and what rejuvenation costs."""

import time
from pathlib import Path

import httpx
import numpy as np

from benchmarks.common import closes_of, serving
from tests.support.semi_markov import THREE, THREE_MOVES, THREE_STAYS, simulate
from tests.support.ticks import records_of
from tickwise import Stream
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.evaluation.comparison import compare, score_ticks
from tickwise.schema.comparison import Comparison

_VIX = "vix_hsmm_paper_1000"
_TRUTHS = {
    2: {"mu_0": 2.0, "mu_1": -2.0, "sigma_0": 0.5, "sigma_1": 1.5, "lambda_0": 20.0, "lambda_1": 8.0},
    3: THREE | THREE_STAYS | THREE_MOVES,
}


def _quiet(_: float) -> None:
    pass


def _print(found: Comparison) -> None:
    for each in found.models:
        runs = ", ".join(f"{total:.1f}" for total in each.log_predictive_by_run)
        print(
            f"  {each.model}: {runs}; log Bayes factor {each.log_bayes_factor:.1f} ± {each.log_bayes_factor_error:.1f}"
        )


def vix_table(data: Path) -> None:
    options = {name: {"duration": name} for name in ("negbin", "poisson", "geometric")} | {"AR(1)": {"regimes": 1}}
    specs = {name: {"model": "hsmm", "options": each} for name, each in options.items()}
    print("log VIX, 500 seeded and 500 scored: summed log predictive likelihood for three seeds")
    _print(compare(specs, records_of(closes_of(data, _VIX)), 500, 3, _quiet))


def vix_time(data: Path) -> None:
    records = records_of(closes_of(data, _VIX))
    score_ticks({"model": "hsmm", "warmup": 20}, records[:30], 20, _quiet)
    started = time.perf_counter()
    score_ticks({"model": "hsmm"}, records, 500, _quiet)
    print(f"one VIX run on one core: {time.perf_counter() - started:.0f} s")


def switching_factor(data: Path) -> None:
    records = records_of(closes_of(data, "ibovespa_daily")["1997-01-02":"2001-01-16"])
    print("the Ibovespa from 1997 to early 2001, seeded on 50 days:")
    _print(
        compare(
            {name: {"model": name, "warmup": 50, "algorithm": "smc2"} for name in ("sv", "mssv")},
            records,
            50,
            3,
            _quiet,
        )
    )


def number_of_regimes() -> None:
    for count, truth in _TRUTHS.items():
        options = {str(k): {"regimes": k, "ar": 0, "duration": "poisson", "longest": 60} for k in range(1, count + 2)}
        specs = {label: {"model": "hsmm", "input": "level", "options": each} for label, each in options.items()}
        found = [compare(specs, records_of(simulate(truth, 600, seed)[0]), 300, 1, _quiet) for seed in range(10)]
        surplus = [round(each.models[-1].log_predictive - each.models[-2].log_predictive, 1) for each in found]
        print(f"{count} true regimes: recommended {[each.recommended for each in found]}; one more gains {surplus}")


def overfitted() -> None:
    """An empty regime has no place of its own in the order, so the shares are also given with each draw's sorted."""
    options = {"regimes": 5, "ar": 0, "duration": "poisson", "longest": 60, "concentration": 0.05}
    plan, (levels, regimes) = (
        make_plan({"model": "hsmm", "input": "level", "options": options}),
        simulate(_TRUTHS[3], 1000, 0),
    )
    fit = fit_ticks(plan, records_of(levels), len(levels), _quiet)
    space = plan.space(fit.units.frame)
    states = space.model.smooth_series(space.constrain(fit.sample.free[:, :128].copy()), fit.series)
    shares = states[:, : 5 * 60].mean(axis=0).reshape(5, 60, -1).sum(axis=1)
    print(f"five regimes on data with three: shares of the time {np.sort(shares, axis=0)[::-1].mean(axis=1).round(3)}")
    print(f"  true shares {np.bincount(regimes) / len(regimes)}; unsorted {shares.mean(axis=1).round(3)}")
    print(f"  R-hat {fit.report.rhat:.2f}")


def rejuvenation_latency(data: Path) -> None:
    """Two streams take turns: one that may rejuvenate, and one that never does, which is timed when no job runs."""
    prices, during, without = closes_of(data, _VIX).tolist(), [], []
    spec = {"model": "hsmm", "history": prices[:500], "refit_every": 0}
    Stream("hsmm", history=prices[:20], warmup=20)
    with serving() as service:
        for name, below in (("moving", 0.5), ("still", 0)):
            service.http.put(f"/v1/streams/{name}?wait=true", json=spec | {"options": {"rejuvenate_below": below}})
        for first in range(500, 1000, 100):
            for price in prices[first : first + 100]:
                running = service.http.get("/v1/streams/moving").json()["fit"]["running"]
                seconds = _post(service.http, "moving", price)
                during += [seconds] if running else []
            while service.http.get("/v1/streams/moving").json()["fit"]["running"]:
                time.sleep(0.1)
            without += [_post(service.http, "still", price) for price in prices[first : first + 100]]
        count = service.http.get("/v1/streams/moving").json()["fit"]["count"] - 1
    (usual, worst), (calm, calm_worst) = (np.quantile(each, [0.5, 0.99]) * 1000 for each in (during, without))
    print(f"POST at the 99th percentile during a rejuvenation, over that without: {worst / calm_worst:.2f}")
    print(f"  {worst:.1f} ms against {calm_worst:.1f}; medians {usual:.1f} and {calm:.1f}")
    print(f"  {len(during)} ticks fell in {count} rejuvenations")


def _post(http: httpx.Client, name: str, price: float) -> float:
    time.sleep(0.02)
    started = time.perf_counter()
    http.post(f"/v1/streams/{name}/ticks", json={"price": price}).raise_for_status()
    return time.perf_counter() - started
