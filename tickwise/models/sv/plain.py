"""The bootstrap filter of `sv` off a price grid, in the fewest passes. It draws what the general kernels do."""

import math

import numpy as np

from tickwise.models.sv.noise import held
from tickwise.numerics.elementary import LOG_SQRT_2PI, exp32
from tickwise.numerics.jit import Doubles, Floats, f32, i64, inlined, kernel, summing_kernel
from tickwise.numerics.random import Purpose, normals_at, uniform_at
from tickwise.numerics.resampling import gather, normalise_products, reweight_by_logs, systematic, weighted_factor

_STATE, _RESAMPLE = int(Purpose.STATE), int(Purpose.RESAMPLE)


@inlined
def _log_density(square: float, x: float) -> float:
    return f32(-0.5) * (square * exp32(-x) + x) - f32(LOG_SQRT_2PI)


@summing_kernel
def step(
    theta: Floats, state: Floats, weights: Floats, value: float, seed: int, seq: int
) -> tuple[Floats, Floats, float, float]:
    """The state, the weights, the log predictive density and the ESS."""
    xs, products, square = normals_at(seed, seq, _STATE, len(weights)), np.empty_like(weights), f32(value * value)
    for i in range(len(xs)):
        xs[i] = held(theta[0, i] + theta[1, i] * (state[0, i] - theta[0, i]) + theta[2, i] * xs[i])
    total, squares = f32(0), f32(0)
    for i in range(len(xs)):
        product = products[i] = weighted_factor(weights[i], _log_density(square, xs[i]))
        total, squares = total + product, squares + product * product
    log_mean, ess = normalise_products(products, total, squares)
    if math.isnan(log_mean):
        for i in range(len(xs)):
            products[i] = _log_density(square, xs[i])
        products, log_mean, ess = reweight_by_logs(weights, products, 1.0)
    return xs.reshape(1, -1), products, log_mean, ess


@kernel
def run(theta: Floats, state: Floats, values: Doubles, seed: int) -> float:
    """The log likelihood of a whole series. It resamples systematically when half the particles are effective."""
    weights, total = np.full(state.shape[1], 1 / state.shape[1], np.float32), 0.0
    for t in range(len(values)):
        state, weights, log_mean, ess = step(theta, state, weights, values[t], seed, t + 1)
        total += log_mean
        if ess < len(weights) / 2:
            state = gather(state, systematic(weights, uniform_at(seed, t + 1, i64(_RESAMPLE), i64(0))))
            weights[:] = 1 / len(weights)
    return total
