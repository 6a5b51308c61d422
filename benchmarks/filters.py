"""Filters beside their peers, on one core. The sides take turns, so a change in the machine's speed falls on all."""

import functools
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.common import on_cores, require, sp500_closes, spread
from benchmarks.peers import peer
from tests.support.volatility import simulate
from tickwise import Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.models.data import Frame, Observation, Series
from tickwise.numerics.random import Draws

_MODEL = {"mu": 0.0, "phi": 0.97, "sigma": 0.2}
_RETURNS = simulate("sv", _MODEL, 500, seed=0)
_ROUNDS = {4096: 31, 65_536: 11}
# A run of ours is so short that it would be timed on a cold cache, so each side is given this many in a row.
_RUNS = {"particles": 1, "JAX": 3, "whole": 10, "by tick": 10}


def bootstrap() -> None:
    """All resample systematically when half the particles are effective, and make no summaries."""
    with on_cores(1), peer("particles") as particles, peer("jax") as jax:
        sides = {
            "particles": functools.partial(particles, "bootstrap", returns=_RETURNS, model=_MODEL),
            "JAX": functools.partial(jax, "bootstrap", returns=_RETURNS, model=_MODEL),
            "whole": _whole,
            "by tick": _by_tick,
        }
        for count, rounds in _ROUNDS.items():
            warming = {name: run(count=count, seed=0) for name, run in sides.items()}
            print(f"bootstrap sv at {count:,} particles; JAX is quickest with {warming['JAX']['form']}")
            runs: dict[str, list[Any]] = {name: [] for name in sides}
            for number in range(rounds):
                for name, run in sides.items():
                    runs[name].append([run(count=count, seed=100 * number + k) for k in range(_RUNS[name])])
            _report_speeds(runs, count)
            _check_evidence({name: [each["evidence"] for row in rows for each in row] for name, rows in runs.items()})


def _report_speeds(runs: dict[str, list[Any]], count: int) -> None:
    seconds = {name: np.mean([[each["seconds"] for each in row] for row in rows], 1) for name, rows in runs.items()}
    for name, own in seconds.items():
        print(f"  {name}: {spread(own * 1e9 / len(_RETURNS) / count, 1)} ns a particle and step")
    for ours in ("whole", "by tick"):
        ratios = (f"{spread(seconds[other] / seconds[ours], 1)} times {other}" for other in ("particles", "JAX"))
        print(f"  {ours}: {', '.join(ratios)}")


def _check_evidence(evidence: dict[str, list[float]]) -> None:
    """The same estimate to within its Monte Carlo error, and about as much of that error."""
    ours = np.array(evidence["whole"])
    for name, found in evidence.items():
        print(f"  {name}: log evidence {np.mean(found):.2f}, sd {np.std(found, ddof=1):.3f}")
        error = np.sqrt(np.var(found, ddof=1) / len(found) + ours.var(ddof=1) / len(ours))
        require(abs(np.mean(found) - ours.mean()) < 5 * error, f"the log evidence of {name} is not ours")
        require(1 / 3 < ours.std() / np.std(found) < 3, f"the log evidence of {name} is not as noisy as ours")


def _whole(count: int, seed: int) -> dict[str, float]:
    """One call for the series, as PMMH makes it."""
    space, zeros = make_plan({"model": "sv", "fixed": _MODEL}).space(Frame(1.0)), np.zeros(len(_RETURNS))
    series, started = Series(_RETURNS, zeros, zeros, zeros, zeros, zeros), time.perf_counter()
    evidence = space.model.run_filter(space.constrain(np.empty((0, count), np.float32)), series, seed)
    return {"seconds": time.perf_counter() - started, "evidence": evidence}


def _by_tick(count: int, seed: int) -> dict[str, float]:
    """A call from Python for each tick, as a stream makes it."""
    algorithm = make_plan({"model": "sv", "algorithm": "bootstrap", "fixed": _MODEL}).filter(Frame(1.0))
    evidence, started = 0.0, time.perf_counter()
    population = algorithm.start_fixed(count, Draws(seed, 0))
    for seq, value in enumerate(_RETURNS.tolist(), 1):
        population, report = algorithm.step(population, Observation(value), Draws(seed, seq))
        evidence += report.log_predictive
    return {"seconds": time.perf_counter() - started, "evidence": evidence}


def update() -> None:
    prices = sp500_closes()
    for model in ("hmm", "sv-t"):
        time_beside_peer(model, Stream(model, history=prices[:3000], refit_every=0).snapshot(), prices[3000:3500])


def seconds_a_tick(stream: Stream, ticks: Sequence[object]) -> float:
    started = time.perf_counter()
    for each in ticks:
        stream.update(each)
    return (time.perf_counter() - started) / len(ticks)


def time_beside_peer(name: str, seeded: bytes, ticks: Sequence[object]) -> None:
    pairs = []
    with on_cores(1), peer("particles") as particles:
        for seed in range(_ROUNDS[4096] + 1):
            step = particles("bootstrap", returns=_RETURNS, model=_MODEL, count=4096, seed=seed)["seconds"]
            pairs.append((seconds_a_tick(Stream.restore(seeded), ticks), step / len(_RETURNS)))
    # The first round warms both sides up.
    ours, theirs = np.transpose(pairs[1:]) * 1e6
    print(f"Stream.update of {name} over a bootstrap step of particles: {spread(ours / theirs)}")
    print(f"  {spread(ours, 0)} µs against {spread(theirs, 0)} µs")
