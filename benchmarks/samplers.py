"""The `sv` seed beside other samplers of the same posterior, on one core, and the seeds of the whole family."""

import functools
import time
from pathlib import Path
from typing import Any

import arviz
import numpy as np

from benchmarks.common import on_cores, require, returns_of, sp500_closes, spread
from benchmarks.peers import peer
from tests.support.ticks import records_of
from tests.support.volatility import PRESETS
from tickwise import Stream
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan

_PRIORS = {
    "mu": {"family": "normal", "mean": -0.3, "sd": 1.5},
    "phi": {"family": "beta", "a": 20, "b": 1.5},
    "sigma": {"family": "lognormal", "mu": -1.7, "sigma": 0.8},
}
_LENGTH, _ROUNDS = 1000, 3
# A step of `particles` costs little more with this many than with one, and its likelihood is then nearly exact.
_PMMH = {"count": 500, "draws": 400}


def beside_peers() -> None:
    """Every side has the same returns and priors, and ArviZ counts all their effective draws."""
    returns = 100 * np.diff(np.log(sp500_closes()))[-_LENGTH:]
    shared, posterior = {"returns": returns, "priors": _PRIORS}, _ours(returns, "mcmc", _ROUNDS)["draws"].reshape(3, -1)
    with on_cores(1), peer("particles") as particles, peer("jax") as jax:
        sides = {
            "the seed": functools.partial(_ours, returns, "mcmc"),
            "NUTS, centred": functools.partial(jax, "nuts", form="centred", **shared),
            "NUTS, not centred": functools.partial(jax, "nuts", form="not centred", **shared),
            "PMMH of particles": functools.partial(particles, "pmmh", posterior=posterior, **_PMMH, **shared),
        }
        rounds = [{name: run(seed=seed) for name, run in sides.items()} for seed in range(_ROUNDS)]
    rates = {
        name: np.array([_effective(each[name]).min() / each[name]["seconds"] for each in rounds]) for name in sides
    }
    for name in sides:
        means = np.mean([np.mean(each[name]["draws"], axis=(1, 2)) for each in rounds], axis=0)
        print(f"{name}: {spread(rates[name], 1)} effective draws a second; mu, phi, sigma {means.round(3)}")
        print(f"  the seed has {spread(rates['the seed'] / rates[name], 1)} times as many")
        errors = posterior.std(axis=1) * np.sqrt(1 / sum(_effective(each[name]) for each in rounds) + 1 / 400)
        require((abs(means - posterior.mean(axis=1)) < 5 * errors).all(), f"{name} found another posterior")


def _effective(run: dict[str, Any]) -> np.ndarray:
    """For each parameter. Draws are by parameter, iteration and chain."""
    return np.array([arviz.ess(np.transpose(draws)) for draws in run["draws"]])


def _ours(returns: np.ndarray, sampler: str, seed: int) -> dict[str, Any]:
    """All of it is timed: from the prior, through the warm-up, to a population."""
    plan = make_plan({"model": "sv", "input": "return", "priors": _PRIORS, "seed": seed})
    started = time.perf_counter()
    fit = fit_ticks(plan, records_of(returns), len(returns), lambda _: None, sampler=sampler)
    seconds, chains = time.perf_counter() - started, fit.sample.chains
    draws = plan.space(fit.units.frame).in_user_units(chains.reshape(len(chains), -1))
    return {"seconds": seconds, "draws": draws.reshape(chains.shape)}


def seeds(data: Path | None) -> None:
    names = ("sp500_daily", "ibovespa_daily", "eurusd_daily")
    series = [returns_of(data, name) for name in names] if data else [np.diff(np.log(sp500_closes()))]
    print(f"seeds on {', '.join(names) if data else 'the S&P 500 alone, for want of --data'}")
    for model in PRESETS:
        Stream(model, history=series[0][:250], input="return")
        found = []
        for returns in series:
            started = time.perf_counter()
            fit = Stream(model, history=returns[-5000:], input="return").fit
            found.append((time.perf_counter() - started, fit.rhat, fit.ess))
        seconds, rhats, draws = np.transpose(found)
        print(f"{model} seed on 5,000: {spread(seconds, 1)} s, R-hat {rhats.max():.3f}, {draws.min():.0f} draws")
