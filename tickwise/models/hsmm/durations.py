"""The law of d, a stay's length less 1. A shape of 0 is the Poisson, and any other the negative binomial."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickwise.numerics.jit import Doubles, Floats, f64, inlined, kernel
from tickwise.numerics.lanes import aligned_zeros

# Below this, one less a sum of probabilities is mostly rounding.
_LEAST_REST = 1e-9
_LEAST_TAIL_HAZARD = 1e-7
_LONGEST_DRAW = 1_000_000


@inlined
def _first(shape: float, rate: float) -> float:
    return math.exp(shape * math.log(rate) if shape > 0 else -rate)


@inlined
def _ratio(d: float, shape: float, rate: float) -> float:
    """P(d + 1) / P(d)"""
    return ((d + shape) * (1 - rate) if shape > 0 else rate) * (1 / (d + 1))


@kernel
def hazards_of(shapes: Floats, rates: Floats, ages: int) -> Floats:
    """The chance that a stay ends at each age, by regime, age and particle. With one regime it never does.

    P(d or more) / P(d) is built from the oldest age down, since upwards that recursion loses its digits.
    """
    regimes, count = shapes.shape
    result = aligned_zeros(regimes * ages * count).reshape(regimes, ages, count)
    lives, masses = np.empty(count), np.empty(count)
    for k in range(regimes if regimes > 1 else 0):
        for i in range(count):
            masses[i] = _first(f64(shapes[k, i]), f64(rates[k, i]))
            lives[i] = 1.0
        for d in range(ages - 1):
            for i in range(count):
                lives[i] -= masses[i]
                masses[i] = max(masses[i] * _ratio(f64(d), f64(shapes[k, i]), f64(rates[k, i])), 1e-290)
        for i in range(count):
            beyond = 1 / max(1 - _ratio(f64(ages - 1), f64(shapes[k, i]), f64(rates[k, i])), _LEAST_TAIL_HAZARD)
            lives[i] = max(lives[i] / masses[i], 1.0) if lives[i] > _LEAST_REST else beyond
            result[k, ages - 1, i] = max(1 / lives[i], _LEAST_TAIL_HAZARD)
        for d in range(ages - 2, -1, -1):
            for i in range(count):
                lives[i] = 1 + _ratio(f64(d), f64(shapes[k, i]), f64(rates[k, i])) * lives[i]
                result[k, d, i] = 1 / lives[i] if lives[i] < 1e18 else 0.0
    return result


@inlined
def draw_duration(shape: float, rate: float, uniform: float) -> int:
    d = 0
    mass = _first(shape, rate)
    while uniform > mass > 0 and d < _LONGEST_DRAW:
        uniform -= mass
        mass = mass * _ratio(f64(d), shape, rate)
        d += 1
    return d


@inlined
def log_duration(d: float, shape: float, rate: float) -> float:
    if shape == 0:
        return d * math.log(rate) - rate - math.lgamma(d + 1)
    failures = d * math.log1p(-rate) if d > 0 else 0.0
    return math.lgamma(d + shape) - math.lgamma(shape) - math.lgamma(d + 1) + shape * math.log(rate) + failures


def mean_durations(shapes: NDArray[Any], rates: NDArray[Any]) -> Doubles:
    return np.where(shapes > 0, shapes * (1 - rates) / rates, rates).astype(np.float64)


def draw_length_biased(shapes: Floats, rates: Floats, generator: np.random.Generator) -> NDArray[np.int64]:
    """The d of the stay that a random step falls in, whose law is that of d tilted by d + 1."""
    tilted = generator.random(len(rates)) * (1 + mean_durations(shapes, rates)) > 1
    if shapes.any():
        return tilted + generator.negative_binomial(shapes + tilted, rates)
    return tilted + generator.poisson(rates)
