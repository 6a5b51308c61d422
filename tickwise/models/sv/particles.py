"""One step of the family's particles. `noise` and `regimes` say which member it is."""

import numpy as np

from tickwise.models import markov
from tickwise.models.log_variance import held
from tickwise.models.sv import layout as at
from tickwise.numerics.distributions import normal_log_density
from tickwise.numerics.elementary import clamp, exp32, log32
from tickwise.numerics.jit import Floats, f32, i64, inlined, kernel
from tickwise.numerics.random import Purpose, normals_at, uniforms_at
from tickwise.numerics.shapes import log_add

_STATE, _REGIME = int(Purpose.STATE), int(Purpose.REGIME)
# A sigma of 0 leaves the log variance where it is, but densities still divide by it.
_LEAST_SD = 1e-6


@inlined
def shock_of(value: float, drift: float, inverse: float) -> float:
    return clamp((value - drift) * inverse, f32(-at.LARGEST_SHOCK), f32(at.LARGEST_SHOCK))


@kernel
def next_laws(noise: int, regimes: int, theta: Floats, state: Floats) -> Floats:
    """The mean of the next log variance in each regime, and in a last row its sd."""
    count = theta.shape[1]
    first = at.phi_row(noise, regimes)
    laws = np.empty((regimes + 1, count), np.float32)
    xs = state[0]
    phis = theta[first]
    sigmas = theta[first + 1]
    for regime in range(regimes):
        has_level = f32(noise != at.MIXTURE)
        for i in range(count):
            laws[regime, i] = phis[i] * xs[i] + has_level * (f32(1) - phis[i]) * theta[regime, i]
    for i in range(count):
        laws[regimes, i] = max(sigmas[i], f32(_LEAST_SD))
    for i in range(count if noise == at.LEVERAGE else 0):
        rho = theta[first + 5, i] * state[at.SEEN, i]
        shock = shock_of(state[at.LAST_RETURN, i], theta[first + 2, i], exp32(f32(-0.5) * held(xs[i])))
        laws[0, i] += laws[1, i] * rho * shock
        laws[1, i] *= np.sqrt(f32(1) - rho * rho)
    return laws


@kernel
def mean_over_regimes(laws: Floats, probabilities: Floats) -> Floats:
    means = np.zeros(laws.shape[1], np.float32)
    for regime in range(len(probabilities)):
        for i in range(len(means)):
            means[i] += probabilities[regime, i] * laws[regime, i]
    return means


@kernel
def _switch(moves: Floats, laws: Floats, state: Floats, result: Floats, seed: int, seq: int, summed: bool) -> None:
    """Draws a regime and a log variance. Given the log variances the regimes sum out, so the draw may be forgotten."""
    regimes = len(laws) - 1
    count = laws.shape[1]
    probabilities = markov.advance(moves, state[at.FIRST_REGIME :])
    known = markov.draw_regimes(probabilities, uniforms_at(seed, seq, i64(_REGIME), count))
    means = mean_over_regimes(laws, known)
    normals = normals_at(seed, seq, _STATE, count)
    for i in range(count):
        result[0, i] = held(means[i] + laws[regimes, i] * normals[i])
    if summed:
        for regime in range(regimes):
            for i in range(count):
                known[regime, i] = normal_log_density((result[0, i] - laws[regime, i]) / laws[regimes, i])
        markov.condition(probabilities, known, np.empty(count, np.float32), np.empty(count, np.float32))
    source = probabilities if summed else known
    for regime in range(regimes):
        for i in range(count):
            result[at.FIRST_REGIME + regime, i] = source[regime, i]


@kernel
def propagate(noise: int, regimes: int, theta: Floats, state: Floats, seed: int, seq: int, summed: bool) -> Floats:
    """The next state, as it is before any observation."""
    count = theta.shape[1]
    own = theta[at.phi_row(noise, regimes) + 2 :]
    laws = next_laws(noise, regimes, theta, state)
    result = np.empty_like(state)
    if regimes > 1:
        _switch(own, laws, state, result, seed, seq, summed)
        return result
    normals = normals_at(seed, seq, _STATE, count)
    for i in range(count):
        result[0, i] = held(laws[0, i] + laws[1, i] * normals[i])
    for row in range(1, len(result)):
        for i in range(count):
            result[row, i] = own[0, i] if noise == at.JUMPS else f32(0)
    return result


@kernel
def likely_pair(noise: int, regimes: int, theta: Floats, state: Floats) -> Floats:
    """The log variances one sd below and one above the next one's mean."""
    laws = next_laws(noise, regimes, theta, state)
    pair = np.empty((2, theta.shape[1]), np.float32)
    moves = theta[at.phi_row(noise, regimes) + 2 :]
    means = mean_over_regimes(laws, markov.advance(moves, state[at.FIRST_REGIME :])) if regimes > 1 else laws[0]
    for i in range(len(means)):
        pair[0, i], pair[1, i] = means[i] - laws[regimes, i], means[i] + laws[regimes, i]
    return pair


@kernel
def log_means(first: Floats, second: Floats) -> Floats:
    result = np.empty_like(first)
    for i in range(len(first)):
        result[i] = log_add(first[i], second[i]) - log32(f32(2))
    return result


@kernel
def log_normal_densities(xs: Floats, means: Floats, sds: Floats) -> Floats:
    logs = np.empty_like(xs)
    for i in range(len(xs)):
        logs[i] = normal_log_density((xs[i] - means[i]) / sds[i]) - log32(sds[i])
    return logs
