"""What the algorithms for any `ParticleModel` share: a weighted population, and all but how it steps."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tickwise.filters.interfaces import LOG_OF_NOTHING, SKIPPED, Arrays, Filter, StepReport, check_arrays
from tickwise.models.data import Observation, Prediction, Series
from tickwise.models.interfaces.likelihood import ExactModel
from tickwise.models.interfaces.particles import ParticleModel
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.numerics.empirical import Empirical
from tickwise.numerics.jit import Doubles, Floats, Indices
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import at_points, equal_weights
from tickwise.numerics.summaries import weighted_moments
from tickwise.offline.backward import simulate_backwards
from tickwise.offline.interfaces import Sample

_PATHS = 16_384
# A smoother has a filter for each of this many draws of the parameters. What it holds is in particle steps.
_SMOOTHED_DRAWS = 32
_EXACT_DRAWS = 256
_FEWEST_SMOOTHING = 128
_MOST_HELD = 2**23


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
        """Equally likely particles, from `free` (free parameters, n) and `state` (rows, n)."""
        return Particles(free, self.space.constrain(free), state, equal_weights(free.shape[1]))

    def start_from(self, sample: Sample, series: Series, draws: Draws) -> Particles:
        return self.start(sample.free, sample.state)

    def start_fixed(self, particles: int, draws: Draws) -> Particles:
        free = np.empty((0, particles), np.float32)
        return self.start(free, self.model.initial_state(self.space.constrain(free), draws))

    def step(self, population: Particles, observation: Observation, draws: Draws) -> tuple[Particles, StepReport]:
        if math.isnan(observation.value):
            return self._coast(population, draws, 0.0, ())
        stepped = self._observe(population, observation, draws)
        return stepped or self._coast(population, draws, LOG_OF_NOTHING, (SKIPPED,))

    @property
    def _unobserved(self) -> Observation:
        return Observation(math.nan, extras=[math.nan] * len(self.model.extras))

    def _coast(
        self, population: Particles, draws: Draws, log_predictive: float, warnings: tuple[str, ...]
    ) -> tuple[Particles, StepReport]:
        state, _ = self.model.step(population.theta, population.state, self._unobserved, draws)
        ess = 1 / float(np.square(population.weights, dtype=np.float64).sum())
        return population._replace(state=state), StepReport(log_predictive, min(ess, state.shape[1]), warnings)

    @abstractmethod
    def _observe(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        """`step`, for an `observation` that has a value. None if no particle gives it any likelihood."""

    def draw_parameters(self, population: Particles, count: int, generator: np.random.Generator) -> Doubles:
        weights = population.weights.reshape(population.free.shape[1], -1).sum(axis=1)
        return population.free[:, generator.permutation(_pick(weights, count, generator))].astype(np.float64)

    def parameter_moments(self, population: Particles) -> Doubles | None:
        return weighted_moments(population.free, population.weights)

    def to_arrays(self, population: Particles) -> Arrays:
        return {"free": population.free, "state": population.state, "weights": population.weights}

    def from_arrays(self, arrays: Arrays, particles: int) -> Particles:
        size = self.space.size
        count = self.columns(self.model, self.options, particles)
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
        theta, states = self._smoothed_states(population, series, last, draws.generator(Purpose.SMOOTH))
        weights = equal_weights(theta.shape[1])
        steps = zip(states, series.seqs[-last:].tolist(), strict=True)
        return [self.model.describe_past(theta, state, weights, self.space.scale, seq) for state, seq in steps]

    def _smoothed_states(
        self, population: Particles, series: Series, last: int, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Equally likely columns: their parameters, and their states at each of the last steps."""
        if not isinstance(self.model, ExactModel):
            return self._drawn_paths(population, series, last, generator)
        affordable = 4 * _MOST_HELD // (len(series.seqs) * len(population.state)) + 1
        count = min(_EXACT_DRAWS, affordable) if self.space.size else 1
        theta = population.theta.take(_pick(population.weights, count, generator), axis=1)
        return theta, self.model.smooth_series(theta, series)[-last:]

    def _drawn_paths(
        self, population: Particles, series: Series, last: int, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        assert isinstance(self.model, DrawnModel)
        picks = _pick(population.weights, _SMOOTHED_DRAWS if self.space.size else 1, generator)
        size = max(min(len(population.weights), _MOST_HELD // last) // len(picks), _FEWEST_SMOOTHING)
        states = simulate_backwards(self.model, population.theta.take(picks, axis=1), size, series, last, generator)
        return population.theta.take(picks.repeat(size), axis=1), states

    def predict_ahead(
        self, population: Particles, draws: Draws, sizes: Sequence[float], horizon: float | None
    ) -> Iterator[Prediction]:
        """The first step is exact, and the rest are simulated."""
        model = self.model
        generator = draws.generator(Purpose.FORECAST)
        _, theta, state, weights = population
        picks = _pick(weights, _PATHS, generator)
        path_theta = theta.take(picks, axis=1)
        path_state = model.draw_from(theta, state, picks, generator)
        totals = np.zeros(_PATHS)
        variance = 0.0
        for step, size in enumerate(sizes):
            later = Draws(draws.seed, draws.seq + step)
            single = model.predict(theta, state, weights, later)
            state, _ = model.step(theta, state, self._unobserved, later)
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
