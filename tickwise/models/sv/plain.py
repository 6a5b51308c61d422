"""The bootstrap filter of `sv` off a price grid, in the fewest passes. It draws what the general kernels do."""

import math

import numpy as np

from tickwise.models.log_variance import held
from tickwise.numerics.elementary import LOG_SQRT_2PI, bare_exp32
from tickwise.numerics.jit import Doubles, Floats, f32, i64, inlined, kernel, summing_kernel
from tickwise.numerics.random import Purpose, normals_at, uniform_at
from tickwise.numerics.resampling import gather, normalise_products, reweight_by_logs, systematic, weighted_factor

_STATE, _RESAMPLE = int(Purpose.STATE), int(Purpose.RESAMPLE)


@inlined
def _moved(x: float, mu: float, phi: float, sigma: float, normal: float) -> float:
    return held(mu + phi * (x - mu) + sigma * normal)


@inlined
def _fill_log_densities(logs: Floats, xs: Floats, value: float) -> None:
    factor = f32(-0.5 * value * value)
    for i in range(len(xs)):
        logs[i] = factor * bare_exp32(-xs[i]) + (f32(-0.5) * xs[i] - f32(LOG_SQRT_2PI))


@summing_kernel
def _reweighted(xs: Floats, weights: Floats, value: float) -> tuple[Floats, float, float]:
    products, total, squares = np.empty_like(weights), f32(0), f32(0)
    _fill_log_densities(products, xs, value)
    for i in range(len(xs)):
        product = products[i] = weighted_factor(weights[i], products[i])
        total, squares = total + product, squares + product * product
    log_mean, ess = normalise_products(products, total, squares)
    if math.isnan(log_mean):
        _fill_log_densities(products, xs, value)
        return reweight_by_logs(weights, products, 1.0)
    return products, log_mean, ess


@kernel
def step(
    theta: Floats, state: Floats, weights: Floats, value: float, seed: int, seq: int
) -> tuple[Floats, Floats, float, float]:
    """The state, the weights, the log predictive density and the ESS."""
    xs = normals_at(seed, seq, _STATE, len(weights))
    for i in range(len(xs)):
        xs[i] = _moved(state[0, i], theta[0, i], theta[1, i], theta[2, i], xs[i])
    weights, log_mean, ess = _reweighted(xs, weights, value)
    return xs.reshape(1, -1), weights, log_mean, ess


@kernel
def run(theta: Floats, state: Floats, values: Doubles, seed: int) -> float:
    """The log likelihood of a whole series. It resamples systematically when half the particles are effective."""
    count, total, mu, phi, sigma = state.shape[1], 0.0, theta[0, 0], theta[1, 0], theta[2, 0]
    state, weights = state.copy(), np.full(count, 1 / count, np.float32)
    for t in range(len(values)):
        xs, normals = state[0], normals_at(seed, t + 1, _STATE, count)
        for i in range(count):
            xs[i] = _moved(xs[i], mu, phi, sigma, normals[i])
        weights, log_mean, ess = _reweighted(xs, weights, values[t])
        total += log_mean
        if ess < count / 2:
            state = gather(state, systematic(weights, uniform_at(seed, t + 1, i64(_RESAMPLE), i64(0))))
            weights[:] = 1 / count
    return total
