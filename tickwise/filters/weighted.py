"""What the algorithms for any `ParticleModel` share: a weighted population, and all but how it steps."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tickwise.filters.base import Arrays, Filter, check_arrays
from tickwise.models.base import UNOBSERVED, ParticleModel, Prediction
from tickwise.numerics.empirical import Empirical
from tickwise.numerics.jit import Floats
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights

_PATHS = 16_384


class Particles(NamedTuple):
    """One per column."""

    free: Floats
    """The free parameters, unconstrained."""
    theta: Floats
    """Always `space.constrain(free)`."""
    state: Floats
    weights: Floats


class WeightedFilter(Filter[Particles]):
    model: ParticleModel

    def start(self, free: Floats, state: Floats) -> Particles:
        return Particles(free, self.space.constrain(free), state, equal_weights(free.shape[1]))

    def start_fixed(self, particles: int, draws: Draws) -> Particles:
        free = np.empty((0, particles), np.float32)
        return self.start(free, self.model.initial_state(self.space.constrain(free), draws))

    def to_arrays(self, population: Particles) -> Arrays:
        return {"free": population.free, "state": population.state, "weights": population.weights}

    def from_arrays(self, arrays: Arrays, particles: int) -> Particles:
        size = self.space.size
        rows = len(self.model.initial_state(self.space.constrain(np.zeros((size, 1), np.float32)), Draws(0, 0)))
        check_arrays(
            arrays, np.float32, {"free": (size, particles), "state": (rows, particles), "weights": (particles,)}
        )
        return self.start(arrays["free"], arrays["state"])._replace(weights=arrays["weights"])

    def predict(self, population: Particles, draws: Draws) -> Prediction:
        return self.model.predict(population.theta, population.state, population.weights, draws)

    def describe(self, population: Particles) -> dict[str, Any]:
        _, theta, state, weights = population
        return {
            "state": self.model.describe(theta, state, weights, self.space.scale),
            "parameters": self.space.summaries(theta, weights),
        }

    def predict_ahead(
        self, population: Particles, draws: Draws, steps: int, horizon: float | None
    ) -> Iterator[Prediction]:
        """The first step is exact, and the rest are simulated."""
        model, generator = self.model, draws.generator(Purpose.FORECAST)
        _, theta, state, weights = population
        picks = np.searchsorted(
            weights[:-1].cumsum(dtype=np.float64), (np.arange(_PATHS) + generator.random()) / _PATHS
        )
        path_theta, path_state = theta.take(picks, axis=1), state.take(picks, axis=1)
        totals, variance = np.zeros(_PATHS), 0.0
        for step in range(steps):
            later = Draws(draws.seed, draws.seq + step)
            single = model.predict(theta, state, weights, later)
            state, _ = model.step(theta, state, UNOBSERVED, later)
            path_state, returns = model.simulate(path_theta, path_state, generator)
            totals += returns
            variance += single.distribution.sd**2
            if step == 0:
                yield single
            elif model.symmetric:
                # Such returns are uncorrelated, so their variances add. A heavy-tailed sample's own would be noisy.
                sizes = np.sort(np.abs(totals))
                yield Prediction(
                    Empirical(np.concatenate([-sizes[::-1], sizes]), 0.0, math.sqrt(variance)), single.regimes
                )
            else:
                yield Prediction(Empirical(np.sort(totals), float(totals.mean()), float(totals.std())), single.regimes)
