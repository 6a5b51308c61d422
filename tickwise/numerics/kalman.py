"""The Kalman filter, smoother and backward sampler of West and Harrison, "Bayesian Forecasting and Dynamic Models".

The system is state' = flow @ state + N(0, drift), and observation = loading @ state + N(0, noise). Many systems run
side by side on the last axis of each array, so that the serial loop over time still vectorises.
"""

from typing import NamedTuple

import numpy as np

from tickwise.numerics.jit import Doubles, inlined, kernel


class System(NamedTuple):
    flow: Doubles
    loading: Doubles
    drift: Doubles
    """With a last axis for the systems, which share the flow and the loading."""


class Moments(NamedTuple):
    """Of one state, or with a first axis for time."""

    means: Doubles
    covariances: Doubles


@inlined
def _times(matrix: Doubles, factor: Doubles, result: Doubles) -> None:
    """result = matrix @ factor, for a factor with a row for each column of the matrix."""
    for row in range(len(matrix)):
        for i in range(factor.shape[1]):
            result[row, i] = matrix[row, 0] * factor[0, i]
        for inner in range(1, len(factor)):
            for i in range(factor.shape[1]):
                result[row, i] += matrix[row, inner] * factor[inner, i]


@kernel
def predict(flow: Doubles, drift: Doubles, means: Doubles, covariances: Doubles) -> tuple[Doubles, Doubles]:
    size, count = means.shape
    later = np.empty_like(means)
    half = np.empty_like(covariances)
    spread = np.empty_like(covariances)
    _times(flow, means, later)
    _times(flow, covariances.reshape(size, -1), half.reshape(size, -1))
    for row in range(size):
        _times(flow, half[row], spread[row])
        for column in range(size):
            for i in range(count):
                spread[row, column, i] += drift[row, column, i]
    return later, spread


@kernel
def update(loading: Doubles, noise: Doubles, value: float, means: Doubles, covariances: Doubles) -> Doubles:
    """Conditions the moments in place. Returns the observation's predictive mean and variance, in two rows."""
    size, count = means.shape
    shared = np.empty((1, size * count))
    forecast = np.empty((2, count))
    across = loading.reshape(1, size)
    _times(across, covariances.reshape(size, -1), shared)
    links = shared.reshape(size, count)
    _times(across, means, forecast[:1])
    _times(across, links, forecast[1:])
    for i in range(count):
        forecast[1, i] += noise[i]
    for row in range(size):
        for i in range(count):
            means[row, i] += links[row, i] * (value - forecast[0, i]) / forecast[1, i]
        for column in range(size):
            for i in range(count):
                covariances[row, column, i] -= links[row, i] * links[column, i] / forecast[1, i]
    return forecast


def run_filter(system: System, start: Moments, values: Doubles, noises: Doubles) -> Moments:
    """The filtered moments after each value. A NaN value is skipped over. `noises` has a row for each."""
    moments = tuple(start)
    found = []
    for value, noise in zip(values.tolist(), noises, strict=True):
        moments = predict(system.flow, system.drift, *moments)
        if not np.isnan(value):
            update(system.loading, noise, value, *moments)
        found.append(moments)
    return Moments(*map(np.array, zip(*found, strict=True)))


def _look_back(system: System, means: Doubles, covariances: Doubles) -> tuple[Doubles, Moments]:
    """The gain that carries news of the next state back to this one, and the next state's predicted moments."""
    ahead = Moments(*predict(system.flow, system.drift, means, covariances))
    stacked = ahead.covariances.transpose(2, 0, 1)
    # The pseudo-inverse allows for parts of the state that are known exactly.
    inverse = 1 / np.maximum(stacked, 1e-300) if len(means) == 1 else np.linalg.pinv(stacked, hermitian=True)
    return np.einsum("ijn,kj,nkl->iln", covariances, system.flow, inverse), ahead


def _sandwich(gain: Doubles, covariances: Doubles) -> Doubles:
    return np.einsum("ijn,jkn,lkn->iln", gain, covariances, gain)


def smooth(system: System, filtered: Moments) -> Moments:
    """The moments at each step given all the values, by the recursion of Rauch, Tung and Striebel."""
    means = filtered.means.copy()
    covariances = filtered.covariances.copy()
    for t in range(len(means) - 2, -1, -1):
        gain, ahead = _look_back(system, means[t], covariances[t])
        means[t] += np.einsum("ijn,jn->in", gain, means[t + 1] - ahead.means)
        covariances[t] += _sandwich(gain, covariances[t + 1] - ahead.covariances)
    return Moments(means, covariances)


def sample_paths(system: System, filtered: Moments, generator: np.random.Generator) -> Doubles:
    """One draw of the whole path of each system."""
    paths = filtered.means.copy()
    paths[-1] += _draw(filtered.covariances[-1], generator)
    for t in range(len(paths) - 2, -1, -1):
        gain, ahead = _look_back(system, filtered.means[t], filtered.covariances[t])
        paths[t] += np.einsum("ijn,jn->in", gain, paths[t + 1] - ahead.means)
        paths[t] += _draw(filtered.covariances[t] - _sandwich(gain, ahead.covariances), generator)
    return paths


def _draw(covariances: Doubles, generator: np.random.Generator) -> Doubles:
    variances, axes = np.linalg.eigh(covariances.transpose(2, 0, 1))
    return np.einsum("nij,nj->in", axes, np.sqrt(np.maximum(variances, 0)) * generator.standard_normal(variances.shape))
