"""A fully adapted particle filter for one set of parameters, whose particles are regimes and ages.

PMMH uses it. A particle that has drawn its stay's length ahead is soon the only one left, and few such have the right
length, so the paper's filter estimates the likelihood far too loosely.
"""

import math

import numpy as np

from tickwise.models.hsmm.exact import log_densities
from tickwise.numerics.jit import Doubles, Floats, Indices, i64, kernel
from tickwise.numerics.random import Purpose, uniforms_at
from tickwise.numerics.resampling import systematic

_REGIME = int(Purpose.REGIME)


@kernel
def run(cells: Indices, hazards: Floats, matrix: Floats, noise: Floats, steps: Doubles, seed: int) -> float:
    """The log likelihood. `cells` are the first particles, as places in `hazards`. See `exact.forward`."""
    regimes, ages = hazards.shape
    count = len(cells)
    total = 0.0
    now, later, weights = np.empty((2, count), np.int32), np.empty((2, count), np.int32), np.empty(count, np.float32)
    for i in range(count):
        now[0, i], now[1, i] = cells[i] // ages, cells[i] % ages
    heights = np.ones(regimes)
    onward = np.empty(regimes)
    for t in range(len(steps)):
        peak = fill_heights(noise, steps[t], matrix, heights, onward)
        mass = 0.0
        uniforms = uniforms_at(seed, t, i64(_REGIME), count + 1)
        for i in range(count):
            k = now[0, i]
            ending = hazards[now[0, i], now[1, i]]
            weights[i] = (1 - ending) * heights[k] + ending * onward[k]
            mass += weights[i]
        if not mass > 0:
            return -math.inf
        total += peak + math.log(mass / count)
        for i, parent in enumerate(systematic(weights, uniforms[count])):
            k, age = now[0, parent], now[1, parent]
            left = uniforms[i] * weights[parent] - (1 - hazards[k, age]) * heights[k]
            later[0, i], later[1, i] = k, min(age + 1, ages - 1)
            for j in range(regimes if left > 0 else 0):
                if left > 0 and matrix[k, j] > 0:
                    later[0, i], later[1, i], left = j, 0, left - hazards[k, age] * matrix[k, j] * heights[j]
        now, later = later, now
    return total


@kernel
def fill_heights(noise: Floats, step: Doubles, matrix: Floats, heights: Doubles, onward: Doubles) -> float:
    """The density in each regime, and its mean after leaving each, over the largest. Returns the log of that."""
    peak = 0.0
    heights[:] = 1.0
    if not np.isnan(step[1]):
        logs = log_densities(noise[0], noise[1], noise[2], noise[3], step[0], step[1], step[2])
        peak = logs.max()
        for k in range(len(heights)):
            heights[k] = math.exp(logs[k, 0] - peak)
    for k in range(len(heights)):
        onward[k] = 0
        for j in range(len(heights)):
            onward[k] += matrix[k, j] * heights[j]
    return peak
