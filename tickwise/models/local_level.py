"""A random walk seen through noise: the first example in Lopes's "An Introduction to SMC Methods".

A state holds the level's mean and variance. The mean is measured from the latest observation, so that its precision
does not depend on the price. Rounding to a price grid counts as further noise, whose variance is the last row.
"""

import math
from typing import Any

import numpy as np

from tickwise.models.data import LARGEST_NORMAL_RETURN, Observation, Prediction, Series
from tickwise.models.interfaces.likelihood import ExactModel
from tickwise.models.interfaces.paths import Differentiable
from tickwise.models.parameter import ModelParameter
from tickwise.numerics import kalman
from tickwise.numerics.distributions import normal_log_cell, normal_log_density
from tickwise.numerics.elementary import clamp, log32
from tickwise.numerics.gradients import noise_density
from tickwise.numerics.jit import Doubles, Floats, f32, f64, inlined, kernel
from tickwise.numerics.mixture import Mixture
from tickwise.numerics.normal_mixture import merge_normals, summarise_normals, to_components
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.summaries import as_summary, summarise
from tickwise.schema.priors import LogNormal

_MEAN, _VARIANCE, _ROUNDING = range(3)


def _scale(name: str, description: str, median: float, example: float) -> ModelParameter:
    prior = LogNormal(mu=round(math.log(median), 3), sigma=1.2)
    return ModelParameter(name, description, prior, example, low=0.0, in_return_units=True)


class LocalLevel(Differentiable, ExactModel):
    name = "local-level"
    description = "A random walk seen through noise."
    methods = ("mcmc", "pmmh", "pgas", "em")
    largest_return = LARGEST_NORMAL_RETURN
    parameters = (
        _scale("level_sigma", "The sd of a step in the level.", 0.6, 0.008),
        _scale("noise_sigma", "The sd of an observation about the level.", 0.35, 0.005),
    )

    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        """All that is known of the level is the first observation."""
        state = np.zeros((3, theta.shape[1]), np.float32)
        state[_VARIANCE] = theta[1] ** 2
        return state

    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        return _filter(theta, self.initial_state(theta, Draws(0, 0)), series.values, series.half_widths)

    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        state, log_likelihood = _filter(theta, state, np.array([observation.value]), np.array([observation.half_width]))
        return state, log_likelihood.astype(np.float32)

    def _draw_state(self, state: Floats, draws: Draws) -> Floats:
        drawn = state.copy()
        drawn[_MEAN] += np.sqrt(state[_VARIANCE]) * draws.normals(Purpose.STATE, 1, state.shape[1])[0]
        drawn[_VARIANCE] = 0
        return drawn

    def adapted_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        state, log_predictive = self.step(theta, state, observation, draws)
        return self._draw_state(state, draws), log_predictive

    def bootstrap_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        state = self._draw_state(self.step(theta, state, Observation(math.nan), draws)[0], draws)
        if not math.isnan(observation.value):
            state[_MEAN] -= observation.value
            state[_ROUNDING] = observation.half_width**2 / 3
        return state, self.log_observation(theta, state, observation, draws.seq)

    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        move = 0.0 if math.isnan(observation.value) else observation.value
        return _log_cells(state[_MEAN] + move - previous[_MEAN], theta[0], 0.0)

    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        if math.isnan(observation.value):
            return np.zeros(theta.shape[1], np.float32)
        return _log_cells(state[_MEAN], theta[1], observation.half_width)

    def smooth_series(self, theta: Floats, series: Series) -> Floats:
        means, covariances = kalman.smooth(*_run_filter(theta, series))
        return _as_states(means, covariances[:, 0], series)

    def draw_paths(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats:
        paths = kalman.sample_paths(*_run_filter(theta, series), generator)
        return _as_states(paths, np.zeros_like(paths), series)

    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        variances = state[_VARIANCE] + theta[0] ** 2 + theta[1] ** 2
        return Prediction(Mixture(*to_components(merge_normals(_laws(weights, state[_MEAN], variances))), False))

    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        volatility = summarise(_volatilities(theta, state)[None], weights)[0]
        value = np.empty(5)
        if state[_VARIANCE].any():
            summarise_normals(merge_normals(_laws(weights, state[_MEAN], state[_VARIANCE])), value)
        else:
            value = summarise(state[:1], weights)[0]
        return {
            "volatility": as_summary(*(volatility * scale).tolist()),
            "value": as_summary(*(value * scale).tolist()),
        }

    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        normals = generator.standard_normal((2, theta.shape[1]))
        noise = theta[1] * normals[1]
        later = np.zeros_like(state)
        later[_MEAN] = -noise
        return later, state[_MEAN] + np.sqrt(state[_VARIANCE] + theta[0] ** 2) * normals[0] + noise

    def path_density(self, theta: Doubles, path: Floats, series: Series) -> tuple[float, Doubles]:
        offsets = path[:, _MEAN].astype(np.float64)
        steps = noise_density(np.diff(offsets) + np.nan_to_num(series.values[1:]), theta[0])
        noise = noise_density(offsets[np.isfinite(series.values)], theta[1])
        return steps.total + noise.total, np.array([steps.by_scale.sum(), noise.by_scale.sum()])

    def log_ends(self, theta: Doubles, path: Floats, observation: Observation) -> float:
        return noise_density(path[0, _MEAN] + np.nan_to_num(observation.value), math.hypot(*theta)).total

    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        return {"value": state[_MEAN].astype(np.float64) * scale}


def _volatilities(theta: Floats, state: Floats) -> Floats:
    return np.sqrt(theta[0] ** 2 + 2 * (theta[1] ** 2 + state[_ROUNDING]))


def _laws(weights: Floats, means: Floats, variances: Floats) -> Doubles:
    return np.column_stack([weights, means, variances]).astype(np.float64)


def _run_filter(theta: Floats, series: Series) -> tuple[kalman.System, kalman.Moments]:
    level, noise = theta.astype(np.float64) ** 2
    system = kalman.System(np.ones((1, 1)), np.ones(1), level[None, None])
    values = np.where(np.isnan(series.values), np.nan, np.nancumsum(series.values))
    start = kalman.Moments(np.zeros((1, len(noise))), noise[None, None])
    return system, kalman.run_filter(system, start, values, noise + series.half_widths[:, None] ** 2 / 3)


def _as_states(levels: Doubles, variances: Doubles, series: Series) -> Floats:
    rounding = np.broadcast_to(series.half_widths[:, None, None] ** 2 / 3, levels.shape)
    rows = levels - np.nancumsum(series.values)[:, None, None], np.maximum(variances, 0), rounding
    return np.concatenate(rows, axis=1, dtype=np.float32)


@inlined
def _log_cell(distance: float, sd: float, half_width: float) -> float:
    z = clamp(abs(distance) / sd, f32(0), f32(1e15))
    return (normal_log_cell(z, half_width / sd) if half_width > 0 else normal_log_density(z)) - log32(sd)


@kernel
def _log_cells(distances: Floats, sds: Floats, half_width: float) -> Floats:
    logs = np.empty_like(distances)
    for i in range(len(logs) if half_width > 0 else 0):
        logs[i] = _log_cell(distances[i], sds[i], f32(half_width))
    for i in range(0 if half_width > 0 else len(logs)):
        logs[i] = _log_cell(distances[i], sds[i], f32(0))
    return logs


@kernel
def _filter(theta: Floats, state: Floats, values: Doubles, half_widths: Doubles) -> tuple[Floats, Doubles]:
    count = theta.shape[1]
    means, covariances, drift = np.empty((1, count)), np.empty((1, 1, count)), np.empty((1, 1, count))
    for i in range(count):
        means[0, i], covariances[0, 0, i], drift[0, 0, i] = state[_MEAN, i], state[_VARIANCE, i], f64(theta[0, i]) ** 2
    flow = np.ones((1, 1))
    loading = np.ones(1)
    noise = np.empty(count)
    log_likelihood = np.zeros(count)
    result = state.copy()
    distances = np.empty(count, np.float32)
    sds = np.empty(count, np.float32)
    for t in range(len(values)):
        means, covariances = kalman.predict(flow, drift, means, covariances)
        if np.isnan(values[t]):
            continue
        rounding = half_widths[t] ** 2 / 3
        for i in range(count):
            variance = f64(theta[1, i]) ** 2
            distances[i], sds[i] = values[t] - means[0, i], math.sqrt(covariances[0, 0, i] + variance)
            noise[i] = variance + rounding
        kalman.update(loading, noise, values[t], means, covariances)
        logs = _log_cells(distances, sds, half_widths[t])
        for i in range(count):
            means[0, i] -= values[t]
            log_likelihood[i] += f64(logs[i])
        result[_ROUNDING] = rounding
    for i in range(count):
        result[_MEAN, i], result[_VARIANCE, i] = means[0, i], max(covariances[0, 0, i], 0.0)
    return result, log_likelihood
