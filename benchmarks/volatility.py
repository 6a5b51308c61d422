"""The speed of the stochastic volatility family: its bootstrap filter, its seeds, and its samplers side by side."""

import time
from pathlib import Path

import numpy as np

from benchmarks.common import PEER_MODEL, PEER_RETURNS, particles_peer, returns_of, sp500_closes, spread
from tests.support.ticks import records_of
from tests.support.volatility import PRESETS
from tickwise import Stream
from tickwise.engine.fitting import fit_ticks
from tickwise.engine.plan import make_plan
from tickwise.models.base import Observation, Series
from tickwise.numerics.random import Draws


def bootstrap(peer_python: Path) -> None:
    """All resample systematically when half the particles are effective, and make no summaries."""
    with particles_peer(peer_python) as peer:
        for particles, rounds in ((4096, 15), (65_536, 5)):
            # The first round warms all of them up.
            runs = [(peer(particles), _whole(particles, seed), _by_tick(particles, seed)) for seed in range(rounds + 1)]
            (theirs, their_evidence), *ours = np.transpose(runs[1:], (1, 2, 0))
            print(f"bootstrap sv at {particles:,}: particles takes {spread(theirs * 1e6, 0)} µs a step")
            for name, (seconds, evidence) in zip(("over a whole series", "tick by tick"), ours, strict=True):
                print(f"  {name}: {spread(theirs / seconds, 1)} times as fast, at {spread(seconds * 1e6, 1)} µs")
                print(f"    log evidence {spread(evidence)} against {spread(their_evidence)}")


def _whole(particles: int, seed: int) -> tuple[float, float]:
    """As PMMH runs it."""
    space, zeros = make_plan({"model": "sv", "fixed": PEER_MODEL}).space(1.0), np.zeros(len(PEER_RETURNS))
    series, started = Series(PEER_RETURNS, zeros, zeros, zeros, zeros), time.perf_counter()
    evidence = space.model.run_filter(space.constrain(np.empty((0, particles), np.float32)), series, seed)
    return (time.perf_counter() - started) / len(PEER_RETURNS), evidence


def _by_tick(particles: int, seed: int) -> tuple[float, float]:
    """As a stream runs it."""
    algorithm = make_plan({"model": "sv", "algorithm": "bootstrap", "fixed": PEER_MODEL}).filter(1.0)
    evidence, started = 0.0, time.perf_counter()
    population = algorithm.start_fixed(particles, Draws(seed, 0))
    for seq, value in enumerate(PEER_RETURNS.tolist(), 1):
        population, report = algorithm.step(population, Observation(value), Draws(seed, seq))
        evidence += report.log_predictive
    return (time.perf_counter() - started) / len(PEER_RETURNS), evidence


def seeds(data: Path | None) -> None:
    names = ("sp500_daily", "ibovespa_daily", "eurusd_daily")
    series = [returns_of(data, name) for name in names] if data else [np.diff(np.log(sp500_closes()))]
    for model in PRESETS:
        Stream(model, history=series[0][:250], input="return")
        found = []
        for returns in series:
            started = time.perf_counter()
            fit = Stream(model, history=returns[-5000:], input="return").fit
            found.append((time.perf_counter() - started, fit.rhat, fit.ess))
        seconds, rhats, draws = np.transpose(found)
        print(f"{model} seed on 5,000: {spread(seconds, 1)} s, R-hat {rhats.max():.3f}, {draws.min():.0f} draws")


def samplers() -> None:
    records, plan = records_of(np.diff(np.log(sp500_closes()))[-2000:]), make_plan({"model": "sv", "input": "return"})
    for sampler in ("mcmc", "pmmh"):
        fit_ticks(plan, records[:20], 20, lambda _: None, sampler=sampler)
        started = time.perf_counter()
        report = fit_ticks(plan, records, len(records), lambda _: None, sampler=sampler).report
        seconds, means = time.perf_counter() - started, [round(each.mean, 3) for each in report.parameters.values()]
        print(f"sv on 2,000 points by {sampler}: {report.ess / seconds:.0f} effective draws a second; means {means}")
