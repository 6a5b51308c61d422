"""How far a filter's parameters stray from a fresh fit's, and what a refit costs."""

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import returns_of
from benchmarks.league import HISTORY, score, stretch
from tests.support.ticks import records_of
from tests.support.volatility import PRESETS
from tickwise import Stream
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.posterior import FitReport, Posterior

_CHECKS, _AGES, _WINDOWS = (1000, 3500), (100, 250, 500, 1000), (500, 1500, 5000)
_WATCHED = ("hmm", "sv-t", "two-factor", "auto")
_MODELS = ("hmm", "garch", "two-factor", *PRESETS)


def _fresh_fit(model: str, returns: np.ndarray) -> FitReport:
    """By the full chains, which share nothing with a stream's importance sampling."""
    plan = make_plan({"model": model, "input": "return", "seed": 1, "particles": 64})
    records = records_of(returns[-plan.window :])
    return fit_ticks(plan, records, len(records), lambda _: None, sampler="mcmc").report


def _distance(posterior: Posterior, fit: FitReport, prefix: str = "") -> str:
    """The worst error of a mean, in the fit's sd, and the narrowest sd over the fit's."""
    pairs = [(posterior.parameters[prefix + name], fresh) for name, fresh in fit.parameters.items() if fresh.sd]
    error = max(abs(live.mean - fresh.mean) / fresh.sd for live, fresh in pairs)
    return f"{error:.2f}, {min(live.sd / fresh.sd for live, fresh in pairs):.2f}"


def _before_refits(model: str, returns: np.ndarray) -> str:
    """At the first tick from 950 and from 3,450 on that is the last before a refit. Of `auto`, its leader."""
    stream, cells, fits = Stream(model, history=returns[:HISTORY], input="return"), [], set()
    for value in returns[HISTORY:]:
        posterior = stream.update(value)
        fits.add(posterior.health.fit_seq)
        if stream._core.refit_due and stream.seq - HISTORY >= _CHECKS[len(cells)] - 50:
            leader = max(posterior.models, key=lambda name: posterior.models[name].weight) if posterior.models else ""
            fit = _fresh_fit(leader or model, returns[: stream.seq])
            cells.append(f"{stream.seq - HISTORY} {leader}: {_distance(posterior, fit, leader and leader + '.')}")
        if len(cells) == len(_CHECKS):
            break
    return f"{' | '.join(cells)} | {len(fits) - 1}"


def with_refits(data: Path) -> None:
    plays = [(model, name) for model in _WATCHED for name in ("sp500", "ibovespa", "eurusd")]
    with ProcessPoolExecutor(2) as pool:
        jobs = [pool.submit(_before_refits, model, returns_of(data, f"{name}_daily")[-5300:]) for model, name in plays]
        print("ticks after the seed: worst error of a mean in sd, narrowest sd; and the number of refits")
        for (model, name), job in zip(plays, jobs, strict=True):
            print(f"| `{model}` | {name} | {job.result()} |", flush=True)


def _by_age(model: str, returns: np.ndarray) -> str:
    stream, cells = Stream(model, history=returns[:HISTORY], input="return", algorithm="liu-west", refit_every=0), []
    for age in _AGES:
        for value in returns[stream.seq : HISTORY + age]:
            posterior = stream.update(value)
        started = time.process_time()
        cells.append(_distance(posterior, _fresh_fit(model, returns[: stream.seq])))
        if age == 250:
            copy, seeded = Stream.restore(stream.snapshot()), time.process_time()
            copy.refit()
            cost = (time.process_time() - seeded) / (seeded - started)
    return f"| `{model}` | {' | '.join(cells)} | {cost:.2f} |"


def without_refits(data: Path) -> None:
    print(f"worst error of a mean in sd, and narrowest sd, {_AGES} ticks after a fit; a refit's cost over full chains'")
    with ProcessPoolExecutor(2) as pool:
        for row in pool.map(_by_age, _MODELS, [stretch(data, "sp500")] * len(_MODELS)):
            print(row, flush=True)


def windows(data: Path) -> None:
    series = [stretch(data, name) for name in ("sp500", "ibovespa", "eurusd")]
    print(f"mean league score over three series, with windows of {_WINDOWS}")
    with ProcessPoolExecutor(2) as pool:
        for model in ("hmm", "garch", "two-factor", "sv-t"):
            spec = {"model": model, "particles": 1024}
            jobs = [[pool.submit(score, each, spec | {"window": size}) for each in series] for size in _WINDOWS]
            cells = (f"{np.mean([job.result()[0] for job in row]):.4f}" for row in jobs)
            print(f"| `{model}` | {' | '.join(cells)} |", flush=True)
