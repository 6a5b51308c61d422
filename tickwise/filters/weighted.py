"""What the algorithms for any `ParticleModel` share: a weighted population, and all but how it steps."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tickwise.calibration.backward import simulate_backwards
from tickwise.filters.base import LOG_OF_NOTHING, SKIPPED, Arrays, Filter, StepReport, check_arrays
from tickwise.models.base import ExactModel, ParticleModel
from tickwise.models.data import UNOBSERVED, Observation, Prediction, Series
from tickwise.numerics.empirical import Empirical
from tickwise.numerics.jit import Doubles, Floats, Indices
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import at_points, equal_weights
from tickwise.numerics.summaries import weighted_moments

_PATHS = 16_384
# A smoother has a filter for each of this many draws of the parameters. What it holds is in particle steps.
_SMOOTHED_DRAWS, _EXACT_DRAWS, _FEWEST_SMOOTHING, _MOST_HELD = 32, 256, 128, 2**23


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
    draws_states: ClassVar[bool] = False
    """True if it draws the parts of the state that the model could sum out."""

    def start(self, free: Floats, state: Floats) -> Particles:
        return Particles(free, self.space.constrain(free), state, equal_weights(free.shape[1]))

    def start_fixed(self, particles: int, draws: Draws) -> Particles:
        free = np.empty((0, particles), np.float32)
        return self.start(free, self.model.initial_state(self.space.constrain(free), draws))

    def step(self, population: Particles, observation: Observation, draws: Draws) -> tuple[Particles, StepReport]:
        if math.isnan(observation.value):
            return self._coast(population, draws, 0.0, ())
        stepped = self._observe(population, observation, draws)
        return stepped or self._coast(population, draws, LOG_OF_NOTHING, (SKIPPED,))

    def _coast(
        self, population: Particles, draws: Draws, log_predictive: float, warnings: tuple[str, ...]
    ) -> tuple[Particles, StepReport]:
        state, _ = self.model.step(population.theta, population.state, UNOBSERVED, draws)
        ess = 1 / float(np.square(population.weights, dtype=np.float64).sum())
        return population._replace(state=state), StepReport(log_predictive, min(ess, state.shape[1]), warnings)

    @abstractmethod
    def _observe(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        """None if no particle gives the observation any likelihood."""

    def draw_parameters(self, population: Particles, count: int, generator: np.random.Generator) -> Doubles:
        weights = population.weights.reshape(population.free.shape[1], -1).sum(axis=1)
        return population.free[:, generator.permutation(_pick(weights, count, generator))].astype(np.float64)

    def parameter_moments(self, population: Particles) -> Doubles | None:
        return None if self.rejuvenates else weighted_moments(population.free, population.weights)

    def to_arrays(self, population: Particles) -> Arrays:
        return {"free": population.free, "state": population.state, "weights": population.weights}

    def from_arrays(self, arrays: Arrays, particles: int) -> Particles:
        size, count = self.space.size, self.columns(self.model, self.options, particles)
        rows = len(self.model.initial_state(self.space.constrain(np.zeros((size, 1), np.float32)), Draws(0, 0)))
        check_arrays(arrays, np.float32, {"free": (size, particles), "state": (rows, count), "weights": (count,)})
        return self.start(arrays["free"], arrays["state"])._replace(weights=arrays["weights"])

    def predict(self, population: Particles, draws: Draws) -> Prediction:
        return self.model.predict(population.theta, population.state, population.weights, draws)

    def describe(self, population: Particles, seq: int) -> dict[str, Any]:
        _, theta, state, weights = population
        return {
            "state": self.model.describe(theta, state, weights, self.space.scale, seq),
            "parameters": self.space.summaries(theta, weights),
        }

    def smooth(self, population: Particles, series: Series, last: int, draws: Draws) -> list[dict[str, Any]]:
        model, generator, learnt = self.model, draws.generator(Purpose.SMOOTH), bool(self.space.size)
        if isinstance(model, ExactModel) and not self.draws_states:
            count = min(_EXACT_DRAWS, 4 * _MOST_HELD // (len(series.seqs) * len(population.state)) + 1) if learnt else 1
            theta = population.theta.take(_pick(population.weights, count, generator), axis=1)
            states = model.smooth_series(theta, series)[-last:]
        else:
            picks = _pick(population.weights, _SMOOTHED_DRAWS if learnt else 1, generator)
            size = max(min(len(population.weights), _MOST_HELD // last) // len(picks), _FEWEST_SMOOTHING)
            states = simulate_backwards(model, population.theta.take(picks, axis=1), size, series, last, generator)
            theta = population.theta.take(picks.repeat(size), axis=1)
        weights, steps = equal_weights(theta.shape[1]), zip(states, series.seqs[-last:].tolist(), strict=True)
        return [model.describe(theta, state, weights, self.space.scale, seq) for state, seq in steps]

    def predict_ahead(
        self, population: Particles, draws: Draws, sizes: Sequence[float], horizon: float | None
    ) -> Iterator[Prediction]:
        """The first step is exact, and the rest are simulated."""
        model, generator = self.model, draws.generator(Purpose.FORECAST)
        _, theta, state, weights = population
        picks = _pick(weights, _PATHS, generator)
        path_theta, path_state = theta.take(picks, axis=1), model.draw_from(theta, state, picks, generator)
        totals, variance = np.zeros(_PATHS), 0.0
        for step, size in enumerate(sizes):
            later = Draws(draws.seed, draws.seq + step)
            single = model.predict(theta, state, weights, later)
            state, _ = model.step(theta, state, UNOBSERVED, later)
            path_state, returns = model.drawn().simulate(path_theta, path_state, generator, later.seq)
            totals += size * returns
            variance += (size * single.distribution.sd) ** 2
            if step == 0:
                yield single
            elif model.symmetric:
                # Such returns are uncorrelated, so their variances add. A heavy-tailed sample's own would be noisy.
                rises = np.sort(np.abs(totals))
                yield Prediction(Empirical(np.r_[-rises[::-1], rises], 0.0, math.sqrt(variance)), single.regimes)
            else:
                yield Prediction(Empirical(np.sort(totals), float(totals.mean()), float(totals.std())), single.regimes)


def _pick(weights: Floats, count: int, generator: np.random.Generator) -> Indices:
    return at_points(weights, (np.arange(count) + generator.random()) / count)
