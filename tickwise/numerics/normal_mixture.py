"""Shrinks a mixture of many normals, such as a Rao-Blackwellised filter holds, to a few.

A mixture is an array with a row of weight, mean and variance for each component.
"""

import math

import numpy as np

from tickwise.numerics.distributions import normal_log_cell
from tickwise.numerics.elementary import clamp, log32
from tickwise.numerics.jit import Doubles, Floats, f32, i64, kernel
from tickwise.numerics.mixture import LOCATION, NU, SCALE, VECTOR, WEIGHT, Family, solve_tails

_NORMAL = int(Family.T)
_MOST_CLUSTERS = 16
# Components merge if their means are within this many sd, or their variances within this share of each other.
_NEAR = 0.6


@kernel
def merge_normals(laws: Doubles) -> Doubles:
    """Each component joins the first cluster whose founder is near it. Clusters keep their members' moments."""
    founders = np.empty((_MOST_CLUSTERS, 3))
    sums = np.zeros((_MOST_CLUSTERS, 3))
    heaviest = laws[:, 0].argmax()
    count = 1
    founders[0, 0], founders[0, 1] = laws[heaviest, 1], laws[heaviest, 2]
    founders[0, 2] = 1 / max(laws[heaviest, 2], 1e-100)
    for i in range(len(laws)):
        weight = laws[i, 0]
        mean = laws[i, 1]
        variance = laws[i, 2]
        nearest = 0
        least = math.inf
        for cluster in range(count):
            inverse = founders[cluster, 2]
            distance = max(
                (mean - founders[cluster, 0]) ** 2 * inverse, ((variance - founders[cluster, 1]) * inverse) ** 2
            )
            if distance < least:
                nearest = cluster
                least = distance
            if least < _NEAR**2:
                break
        # A component too light to move any quantile is not worth a cluster.
        if least >= _NEAR**2 and count < _MOST_CLUSTERS and weight > 1e-4 * laws[heaviest, 0]:
            nearest = count
            count += 1
            founders[nearest, 0], founders[nearest, 1], founders[nearest, 2] = mean, variance, 1 / max(variance, 1e-100)
        apart = mean - founders[nearest, 0]
        sums[nearest, 0] += weight
        sums[nearest, 1] += weight * apart
        sums[nearest, 2] += weight * (variance + apart * apart)
    for cluster in range(count):
        apart = sums[cluster, 1] / sums[cluster, 0]
        sums[cluster, 1] = founders[cluster, 0] + apart
        sums[cluster, 2] = max(sums[cluster, 2] / sums[cluster, 0] - apart * apart, 0.0)
    return sums[:count]


@kernel
def to_components(laws: Doubles) -> tuple[Floats, float, float]:
    """What a `Mixture` takes: the table of components, the mean and the sd."""
    total = 0.0
    mean = 0.0
    variance = 0.0
    for i in range(len(laws)):
        total += laws[i, 0]
        mean += laws[i, 0] * laws[i, 1]
    mean /= total
    components = np.zeros((4, -(-len(laws) // VECTOR) * VECTOR), np.float32)
    components[SCALE] = 1
    components[NU] = np.inf
    for i in range(len(laws)):
        variance += laws[i, 0] * (laws[i, 2] + (laws[i, 1] - mean) ** 2)
        components[WEIGHT, i], components[LOCATION, i] = laws[i, 0] / total, laws[i, 1]
        components[SCALE, i] = max(math.sqrt(laws[i, 2]), 1e-15)
    return components, mean, math.sqrt(variance / total)


@kernel
def summarise_normals(laws: Doubles, result: Doubles) -> None:
    """Fills in the arguments of `as_summary`."""
    components, mean, sd = to_components(laws)
    result[:] = mean
    result[1] = sd
    if sd > 1e-12:
        # float32 resolves the quantiles best around zero.
        for i in range(len(laws)):
            components[LOCATION, i] = laws[i, 1] - mean
        quantiles = solve_tails(components, np.array([0.05, 0.5, 0.95]), 0.0, sd, 1.0, i64(_NORMAL))
        for index in range(3):
            result[2 + index] += quantiles[index, 0]


@kernel
def log_normal_cell(components: Floats, x: float, half_width: float) -> float:
    """The log of the mean density within `half_width` of x, for a table of normal components."""
    logs = np.empty(components.shape[1], np.float32)
    for i in range(len(logs)):
        inverse = f32(1) / components[SCALE, i]
        z = clamp(abs(f32(x) - components[LOCATION, i]) * inverse, f32(0), f32(1e15))
        own = normal_log_cell(z, f32(half_width) * inverse) + log32(inverse) + log32(components[WEIGHT, i])
        logs[i] = own if components[WEIGHT, i] > 0 else f32(-np.inf)
    peak = logs.max()
    total = 0.0
    for i in range(len(logs)):
        total += math.exp(logs[i] - peak)
    return peak + math.log(total)
