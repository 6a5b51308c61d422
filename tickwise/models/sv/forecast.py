"""The law of the next return, and the size of this one, over all the particles."""

import math

import numpy as np

from tickwise.models.log_variance import held
from tickwise.models.skewed_t import shape_components
from tickwise.models.sv import layout as at
from tickwise.models.sv import noise as laws
from tickwise.numerics.elementary import bare_exp32, exp32
from tickwise.numerics.jit import Floats, f32, f64, kernel, summing_kernel
from tickwise.numerics.merging import merge
from tickwise.numerics.mixture import LOCATION, NU, SCALE, SKEW, WEIGHT, Family, merge_centred

FAMILIES = {at.GED: Family.GED, at.MIXTURE: Family.LOGNORMAL_SIZE, at.LEVERAGE: Family.TWO_PIECE_T}


@kernel
def return_law(noise: int, own: Floats, log_variances: Floats, weights: Floats) -> tuple[Floats, float, float]:
    """A mixture's components, mean and sd. `own` is `theta` from the noise's first parameter on."""
    if noise in (at.NORMAL, at.T):
        scales, nus = _centred_components(noise, own, log_variances)
        components, variance = merge_centred(weights.reshape(1, -1), scales, nus)
        return components, 0.0, math.sqrt(variance)
    mean, variance = _moments(noise, own, volatilities(noise, own, log_variances), weights)
    return merge(_components(noise, own, log_variances, weights)), mean, math.sqrt(variance)


@kernel
def volatilities(noise: int, own: Floats, log_variances: Floats) -> Floats:
    """The sd of a return given its log variance. It includes what jumps add."""
    count = len(log_variances)
    result = np.empty(count, np.float32)
    for i in range(count):
        result[i] = bare_exp32(f32(0.5) * held(log_variances[i]))
    for i in range(count if noise == at.JUMPS else 0):
        rate, mean, sd = own[0, i], own[1, i], own[2, i]
        result[i] = np.sqrt(result[i] * result[i] + rate * (sd * sd + (f32(1) - rate) * mean * mean))
    for i in range(count if noise == at.MIXTURE else 0):
        low, high = held(own[0, i] + f32(0.5) * own[2, i]), held(own[1, i] + f32(0.5) * own[3, i])
        result[i] *= np.sqrt((f32(1) - own[4, i]) * exp32(low) + own[4, i] * exp32(high))
    return result


@summing_kernel
def _moments(noise: int, own: Floats, sds: Floats, weights: Floats) -> tuple[float, float]:
    first = 0.0
    second = 0.0
    for i in range(len(weights)):
        second += f64(weights[i]) * f64(sds[i]) * f64(sds[i])
    for i in range(len(weights) if noise in (at.JUMPS, at.LEVERAGE) else 0):
        mean = f64(own[0, i] * (own[1, i] if noise == at.JUMPS else f32(1)))
        first += f64(weights[i]) * mean
        second += f64(weights[i]) * mean * mean
    return first, max(second - first * first, 1e-30)


@kernel
def _centred_components(noise: int, own: Floats, log_variances: Floats) -> tuple[Floats, Floats]:
    """A row of scales and one of nus."""
    scales = volatilities(noise, own, log_variances)
    nus = np.full(len(scales), np.inf, np.float32) if noise == at.NORMAL else own[0].copy()
    for i in range(len(scales) if noise == at.T else 0):
        scales[i] *= np.sqrt(f32(1) - f32(2) / nus[i])
    return scales.reshape(1, -1), nus.reshape(1, -1)


@kernel
def _components(noise: int, own: Floats, log_variances: Floats, weights: Floats) -> Floats:
    count = len(weights)
    tables = np.zeros((2 if noise in (at.JUMPS, at.MIXTURE) else 1, SKEW + 1, count), np.float32)
    table, other = tables[0], tables[-1]
    for i in range(count):
        table[WEIGHT, i], table[NU, i] = weights[i], own[0, i] if noise == at.GED else f32(np.inf)
    for i in range(count):
        table[SCALE, i] = exp32(f32(0.5) * held(log_variances[i]))
    if noise == at.LEVERAGE:
        shape_components(laws.noise_terms(noise, own), table)
    for i in range(count if noise == at.JUMPS else 0):
        other[LOCATION, i], other[NU, i] = own[1, i], f32(np.inf)
        other[SCALE, i] = np.sqrt(table[SCALE, i] * table[SCALE, i] + own[2, i] * own[2, i])
    for component in range(2 if noise == at.MIXTURE else 0):
        for i in range(count):
            tables[component, SCALE, i] = exp32(f32(0.5) * held(log_variances[i] + own[component, i]))
            tables[component, NU, i] = f32(0.5) * np.sqrt(own[2 + component, i])
    if len(tables) == 2:
        shares = own[0 if noise == at.JUMPS else 4]
        for i in range(count):
            table[WEIGHT, i], other[WEIGHT, i] = weights[i] * (f32(1) - shares[i]), weights[i] * shares[i]
    return tables
