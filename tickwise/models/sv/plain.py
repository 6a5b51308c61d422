"""The bootstrap filter of `sv` off a price grid. It draws what the general kernels do, a tile at a time.

A tile stays in the nearest cache through all its passes. Each pass is a short loop, whose constants fit in registers.
"""

import math

import numpy as np

from tickwise.models.log_variance import held
from tickwise.numerics.distributions import normal_log_density
from tickwise.numerics.elementary import BITS_PER_NAT, LOG_SQRT_2PI, at_least, bare_exp2, exp32
from tickwise.numerics.jit import Doubles, Floats, f32, f64, i64, inlined, inner_kernel, kernel
from tickwise.numerics.random import TILE, Purpose, Words, next_normals, seed_streams, uniform_at
from tickwise.numerics.resampling import gather, is_modest, normalise_products, reweight_by_logs, systematic

_STATE, _RESAMPLE = int(Purpose.STATE), int(Purpose.RESAMPLE)
# These floors change no sum that `normalise_products` trusts, and keep products clear of subnormal numbers.
_LEAST_BITS = -50.0
_LEAST_PRODUCT = 1e-18


@inlined
def _moved(x: float, mu: float, phi: float, sigma: float, normal: float) -> float:
    return held(phi * x + (f32(1) - phi) * mu + sigma * normal)


@inner_kernel
def _move(xs: Floats, theta: Floats, start: int, normals: Floats) -> None:
    if theta.shape[1] == 1:
        mu, phi, sigma = theta[0, 0], theta[1, 0], theta[2, 0]
        for i in range(len(xs)):
            xs[i] = _moved(xs[i], mu, phi, sigma, normals[i])
    else:
        mus, phis, sigmas = theta[0, start:], theta[1, start:], theta[2, start:]
        for i in range(len(xs)):
            xs[i] = _moved(xs[i], mus[i], phis[i], sigmas[i], normals[i])


@inner_kernel
def _fill_bits(bits: Floats, xs: Floats, value: float, log_total: float) -> None:
    """The log densities less `log_total`, to base 2."""
    factor, constant = f32(-0.5 * BITS_PER_NAT * value * value), f32(BITS_PER_NAT * (LOG_SQRT_2PI + log_total))
    for i in range(len(xs)):
        y = f32(-BITS_PER_NAT) * xs[i]
        bits[i] = at_least(factor * bare_exp2(y) + (f32(0.5) * y - constant), f32(_LEAST_BITS))


@inner_kernel
def _multiply(products: Floats, weights: Floats, bits: Floats) -> tuple[float, float]:
    """Returns the sum of the products, and of their squares."""
    total, squares = f32(0), f32(0)
    for i in range(len(products)):
        product = products[i] = at_least(weights[i] * bare_exp2(bits[i]), f32(_LEAST_PRODUCT))
        total += product
        squares += product * product
    return total, squares


@kernel
def _reweight_carefully(xs: Floats, weights: Floats, value: float) -> tuple[Floats, float, float]:
    logs = np.empty_like(xs)
    for i in range(len(xs)):
        logs[i] = normal_log_density(f32(value) * exp32(f32(-0.5) * xs[i])) - f32(0.5) * xs[i]
    return reweight_by_logs(weights, logs, 1.0)


@kernel
def _sweep(
    theta: Floats, xs: Floats, weights: Floats, log_total: float, value: float, streams: Words
) -> tuple[Floats, float, float]:
    """Moves xs in place. The weights sum to exp(log_total). Returns new ones, their sum, and that of their squares."""
    words = np.empty(TILE, np.uint32)
    tile = np.empty(TILE, np.float32)
    products = np.empty_like(weights)
    total, squares = f32(0), f32(0)
    for start in range(0, len(xs), TILE):
        next_normals(streams, words, tile)
        _move(xs[start : start + TILE], theta, start, tile)
        _fill_bits(tile, xs[start : start + TILE], value, log_total)
        sums = _multiply(products[start : start + TILE], weights[start:], tile)
        total, squares = total + sums[0], squares + sums[1]
    return products, total, squares


@kernel
def step(
    theta: Floats, state: Floats, weights: Floats, value: float, seed: int, seq: int
) -> tuple[Floats, Floats, float, float]:
    """The state, the weights, the log predictive density and the ESS."""
    after = state.copy()
    products, total, squares = _sweep(theta, after[0], weights, 0.0, value, seed_streams(seed, seq, _STATE))
    log_mean, ess = normalise_products(products, total, squares)
    if math.isnan(log_mean):
        products, log_mean, ess = _reweight_carefully(after[0], weights, value)
    return after, products, log_mean, ess


@kernel
def run(theta: Floats, state: Floats, values: Doubles, seed: int) -> float:
    """The log likelihood of a whole series, for equal columns. It resamples when half the particles are effective.

    It saves a pass by leaving each step's weights to be normalised in the next.
    """
    state, shared, equal = state.copy(), theta[:, :1].copy(), np.full(state.shape[1], 1 / state.shape[1], np.float32)
    weights = equal
    log_total = 0.0
    evidence = 0.0
    for t in range(len(values)):
        streams = seed_streams(seed, t + 1, _STATE)
        products, total, squares = _sweep(shared, state[0], weights, log_total, values[t], streams)
        if is_modest(total):
            weights = products
            log_total = math.log(f64(total))
            ess = f64(total) ** 2 / squares
            evidence += log_total
        else:
            weights, log_mean, ess = _reweight_carefully(state[0], weights, values[t])
            evidence = evidence + log_mean - log_total
            log_total = 0.0
        if ess < len(weights) / 2:
            state = gather(state, systematic(weights, uniform_at(seed, t + 1, i64(_RESAMPLE), i64(0))))
            weights = equal
            log_total = 0.0
    return evidence
