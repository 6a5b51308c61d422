"""A forecast distribution as a mixture of components of one family: its quantiles and its tails."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tickwise.numerics.distributions import (
    normal_log_density,
    normal_log_tail,
    t_log_constant,
    t_log_density,
    t_log_tail,
)
from tickwise.numerics.elementary import clamp, exp32, log32
from tickwise.numerics.jit import Doubles, Floats, f32, f64, i32, inlined, kernel, summing_kernel, u32
from tickwise.numerics.shapes import ged_terms, lognormal_size_terms, two_piece_terms

# The rows of a table of components. Only the two-piece t needs the last.
WEIGHT, LOCATION, SCALE, NU, SKEW = range(5)


class Family(IntEnum):
    T = 0
    """A normal component has an infinite nu."""
    TWO_PIECE_T = 1
    GED = 2
    LOGNORMAL_SIZE = 3
    """Its nu is the sd of the log size."""
    ANY_T = 4
    """Two-piece t components, and normal ones with an infinite nu."""


_T, _TWO_PIECE_T, _GED, _LOGNORMAL_SIZE, _ANY_T = map(int, Family)

# Merging components this close in log scale and in 1/nu moves a 1% quantile by under 0.1%.
_SCALE_BINS, _SCALE_BIN_WIDTH = 64, 0.04
_SHAPE_BINS, _SHAPE_BIN_WIDTH = 13, 0.04
VECTOR = 16
_NEARLY = 3e-3


class Mixture(NamedTuple):
    """The components' weights sum to 1. `mean` and `sd` are given, because merging components would blur them."""

    components: Floats
    mean: float
    sd: float
    symmetric: bool
    """True if it is its own mirror image about 0."""
    sign: float = 1.0
    """-1 for the mirror image of the components."""
    family: int = _T

    def cdf(self, x: float) -> float:
        if self.symmetric and x == 0:
            return 0.5
        return min(evaluate(self.components, float(x), self.sign, self.family)[0], 1.0)

    def lower_tails(self, levels: Doubles) -> Doubles:
        """For each level up to 1/2, the quantile and the mean of what lies below it."""
        return solve_tails(self.components, levels, self.mean, self.sd, self.sign, self.family)

    def mirrored(self) -> "Mixture":
        return self if self.symmetric else self._replace(mean=-self.mean, sign=-self.sign)


def centred_mixture(weights: Floats, scales: Floats, nus: Floats) -> Mixture:
    """The mixture of many zero-mean components, merged into a few. Each row of the arrays is merged on its own.

    All three are (rows, n). The components are Student t, and normal where nu is infinite.
    """
    components, variance = merge_centred(weights, scales, nus)
    return Mixture(components, 0.0, math.sqrt(variance), symmetric=True)


@kernel
def _bin_row(weights: Floats, scales: Floats, nus: Floats, bins: Doubles) -> float:
    """Fills each bin's weight, and its weighted sums of log scale and 1/nu. Returns the row's share of the variance."""
    count = len(weights)
    logs, shapes, places = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.int32)
    for i in range(count):
        logs[i], shapes[i] = log32(scales[i]), f32(1) / nus[i]
    centre, width, variance = _spread(weights, scales, logs, shapes)
    for i in range(count):
        by_scale = clamp((logs[i] - f32(centre)) * f32(1 / width) + f32(_SCALE_BINS / 2), f32(0), f32(_SCALE_BINS - 1))
        by_shape = clamp(shapes[i] * f32(1 / _SHAPE_BIN_WIDTH), f32(0), f32(_SHAPE_BINS - 1))
        places[i] = i32(np.floor(by_scale) * f32(_SHAPE_BINS) + np.floor(by_shape))
    bins[:] = 0.0
    for i in range(count):
        place = u32(places[i])
        weight = f64(weights[i])
        bins[place, 0] += weight
        bins[place, 1] += weight * f64(logs[i])
        bins[place, 2] += weight * f64(shapes[i])
    return variance


@summing_kernel
def _spread(weights: Floats, scales: Floats, logs: Floats, shapes: Floats) -> tuple[float, float, float]:
    total = 1e-300
    first = 0.0
    second = 0.0
    variance = 0.0
    for i in range(len(weights)):
        total += f64(weights[i])
        first += f64(weights[i] * logs[i])
        second += f64(weights[i] * logs[i] * logs[i])
        variance += f64(weights[i]) * f64(scales[i] * scales[i] / (f32(1) - f32(2) * shapes[i]))
    sd = np.sqrt(max(second / total - (first / total) ** 2, 0.0))
    return first / total, max(_SCALE_BIN_WIDTH, 9 * sd / _SCALE_BINS), variance


@summing_kernel
def merge_centred(weights: Floats, scales: Floats, nus: Floats) -> tuple[Floats, float]:
    bins = np.empty((_SCALE_BINS * _SHAPE_BINS, 3))
    merged = np.empty((len(weights) * len(bins), 3))
    count = 0
    total = 0.0
    variance = 0.0
    for row in range(len(weights)):
        variance += _bin_row(weights[row], scales[row], nus[row], bins)
        for place in range(len(bins)):
            weight = bins[place, 0]
            if weight > 1e-20:
                merged[count, 0] = weight
                merged[count, 1], merged[count, 2] = math.exp(bins[place, 1] / weight), weight / bins[place, 2]
                count += 1
                total += weight
    # Weightless components pad the table to whole vectors, so that no evaluation falls back on scalar code.
    components = np.zeros((4, -(-count // VECTOR) * VECTOR), np.float32)
    components[SCALE:] = 3.0
    for i in range(count):
        components[WEIGHT, i] = merged[i, 0] / total
        components[SCALE, i], components[NU, i] = merged[i, 1], merged[i, 2]
    return components, variance / total


@inlined
def _terms(components: Floats, i: int, x: float, sign: float, heavy: bool) -> tuple[float, float, float]:
    weight = components[WEIGHT, i]
    location = f32(sign) * components[LOCATION, i]
    scale = components[SCALE, i]
    z = clamp((f32(x) - location) / scale, f32(-1e15), f32(1e15))
    log_tail = normal_log_tail(abs(z))
    log_height = normal_log_density(z)
    lever = f32(1)
    if heavy:
        normal = components[NU, i] == f32(np.inf)
        nu = f32(3) if normal else components[NU, i]
        constant = t_log_constant(nu)
        t_tail = t_log_tail(abs(z), nu, constant)
        t_height = t_log_density(z, nu, constant)
        log_tail, log_height = log_tail if normal else t_tail, log_height if normal else t_height
        lever = lever if normal else (nu + z * z) / (nu - f32(1))
    tail, height = exp32(log_tail), exp32(log_height)
    share = tail if z < f32(0) else f32(1) - tail
    return weight * share, weight * height / scale, weight * (location * share - scale * (lever * height))


@inlined
def _shaped_terms(components: Floats, i: int, x: float, sign: float, family: int) -> tuple[float, float, float]:
    weight = components[WEIGHT, i]
    location = f32(sign) * components[LOCATION, i]
    scale = components[SCALE, i]
    z = clamp((f32(x) - location) / scale, f32(-1e15), f32(1e15))
    if family == _TWO_PIECE_T:
        share, height, partial_mean = two_piece_terms(z, components[NU, i], f32(sign) * components[SKEW, i])
    elif family == _ANY_T:
        normal = components[NU, i] == f32(np.inf)
        heavy = two_piece_terms(z, f32(3) if normal else components[NU, i], f32(sign) * components[SKEW, i])
        tail, height = exp32(normal_log_tail(abs(z))), exp32(normal_log_density(z))
        share = (tail if z < f32(0) else f32(1) - tail) if normal else heavy[0]
        height, partial_mean = height if normal else heavy[1], -height if normal else heavy[2]
    elif family == _GED:
        share, height, partial_mean = ged_terms(z, components[NU, i])
    else:
        share, height, partial_mean = lognormal_size_terms(z, components[NU, i])
    return weight * share, weight * height / scale, weight * (location * share + scale * partial_mean)


@summing_kernel
def _evaluate_shaped(components: Floats, x: float, sign: float, family: int) -> tuple[float, float, float]:
    below = f32(0)
    density = f32(0)
    partial_mean = f32(0)
    count = components.shape[1]
    # A loop for each family, so that none has a branch in it.
    for i in range(count if family == _TWO_PIECE_T else 0):
        terms = _shaped_terms(components, i, x, sign, _TWO_PIECE_T)
        below, density, partial_mean = below + terms[0], density + terms[1], partial_mean + terms[2]
    for i in range(count if family == _ANY_T else 0):
        terms = _shaped_terms(components, i, x, sign, _ANY_T)
        below, density, partial_mean = below + terms[0], density + terms[1], partial_mean + terms[2]
    for i in range(count if family == _GED else 0):
        terms = _shaped_terms(components, i, x, sign, _GED)
        below, density, partial_mean = below + terms[0], density + terms[1], partial_mean + terms[2]
    for i in range(count if family == _LOGNORMAL_SIZE else 0):
        terms = _shaped_terms(components, i, x, sign, _LOGNORMAL_SIZE)
        below, density, partial_mean = below + terms[0], density + terms[1], partial_mean + terms[2]
    return f64(below), f64(density), f64(partial_mean)


@summing_kernel
def evaluate(components: Floats, x: float, sign: float, family: int) -> tuple[float, float, float]:
    """For sign * X: the distribution function at x, the density there, and the expectation over what lies below."""
    if family != _T:
        return _evaluate_shaped(components, x, sign, family)
    below = f32(0)
    density = f32(0)
    partial_mean = f32(0)
    heavy = False
    for i in range(components.shape[1]):
        heavy |= components[NU, i] < f32(np.inf)
    # Two loops, so that a table with no t component pays nothing for their tails.
    for i in range(components.shape[1] if heavy else 0):
        terms = _terms(components, i, x, sign, True)
        below, density, partial_mean = below + terms[0], density + terms[1], partial_mean + terms[2]
    for i in range(0 if heavy else components.shape[1]):
        terms = _terms(components, i, x, sign, False)
        below, density, partial_mean = below + terms[0], density + terms[1], partial_mean + terms[2]
    return f64(below), f64(density), f64(partial_mean)


@summing_kernel
def solve_tails(components: Floats, levels: Doubles, mean: float, sd: float, sign: float, family: int) -> Doubles:
    """Newton's method on the log of the distribution function, which is nearly straight in a tail, in a bracket."""
    result = np.empty((len(levels), 2))
    for index in range(len(levels)):
        level = levels[index]
        # Cantelli's inequality brackets the quantile. The margin allows for the merging of components.
        low, high = mean - 2 * sd / math.sqrt(level), mean + 2 * sd / math.sqrt(1 - level)
        # The start is the quantile of a logistic law with the same mean and sd.
        x = mean + 0.55 * sd * math.log(level / (1 - level))
        below = level
        partial_mean = 0.0
        for _ in range(100):
            below, density, partial_mean = evaluate(components, x, sign, family)
            error = math.log(max(below, 1e-300) / level)
            if abs(error) < 2e-6:
                break
            low, high = (x, high) if error < 0 else (low, x)
            move = -error * below / density
            if abs(error) < _NEARLY and abs(move) < _NEARLY * sd and low < x + move < high:
                # The next error would be about the square of this one, so the last step needs no evaluation.
                partial_mean += (level - below) * (x + 0.5 * move)
                below = level
                x += move
                break
            x += move
            if not low < x < high:
                x = 0.5 * (low + high)
        # Far from 0, a narrow law can lie wholly between two float32 values.
        result[index, 0] = x
        result[index, 1] = partial_mean / below if below > 0 else x
    return result
