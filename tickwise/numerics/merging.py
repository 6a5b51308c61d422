"""Merges a component for each particle into a few, so that a forecast's quantiles are quick to solve for."""

import math

import numpy as np

from tickwise.numerics.elementary import clamp, log32
from tickwise.numerics.jit import Doubles, Floats, f32, f64, i32, inlined, kernel, summing_kernel, u32
from tickwise.numerics.mixture import LOCATION, NU, SCALE, SKEW, VECTOR, WEIGHT, Family, Mixture
from tickwise.numerics.summaries import weighted_moments

# The bins cover this many sd on each side of the mean log scale, and of the mean of 1/nu.
_SCALE_BINS, _SCALE_REACH = 48, 4.5
_SHAPE_BINS, _SHAPE_REACH = 4, 2.0
_SQUARED_LOCATION = SKEW + 1


def merged_mixture(tables: Floats, family: Family, mean: float, sd: float, *, symmetric: bool) -> Mixture:
    """`tables` is a stack of tables of components, each merged on its own. Locations must differ little in each."""
    return Mixture(merge(tables), mean, sd, symmetric, family=int(family))


@inlined
def _place(value: float, moments: Doubles, row: int, bins: int, reach: float) -> float:
    inverse = f32(bins / (2 * reach * moments[row, 1] + 1e-9))
    return np.floor(clamp((value - f32(moments[row, 0])) * inverse + f32(bins / 2), f32(0), f32(bins - 1)))


@kernel
def _bin(table: Floats, bins: Doubles) -> None:
    """Fills each bin's weight, and its weighted sums of location, log scale, 1/nu, skew and squared location."""
    count = table.shape[1]
    keys, places = np.empty((2, count), np.float32), np.empty(count, np.int32)
    for i in range(count):
        keys[0, i], keys[1, i] = log32(table[SCALE, i]), f32(1) / table[NU, i]
    moments = weighted_moments(keys, table[WEIGHT])
    for i in range(count):
        by_scale = _place(keys[0, i], moments, 0, _SCALE_BINS, _SCALE_REACH)
        places[i] = i32(by_scale * f32(_SHAPE_BINS) + _place(keys[1, i], moments, 1, _SHAPE_BINS, _SHAPE_REACH))
    for i in range(count):
        place = u32(places[i])
        weight = f64(table[WEIGHT, i])
        location = f64(table[LOCATION, i])
        bins[place, WEIGHT] += weight
        bins[place, LOCATION] += weight * location
        bins[place, SCALE] += weight * f64(keys[0, i])
        bins[place, NU] += weight * f64(keys[1, i])
        bins[place, SKEW] += weight * f64(table[SKEW, i])
        bins[place, _SQUARED_LOCATION] += weight * location * location


@summing_kernel
def merge(tables: Floats) -> Floats:
    size = _SCALE_BINS * _SHAPE_BINS
    bins = np.zeros((len(tables) * size, _SQUARED_LOCATION + 1))
    count = 0
    total = 0.0
    for index in range(len(tables)):
        _bin(tables[index], bins[index * size : (index + 1) * size])
    for place in range(len(bins)):
        count += bins[place, WEIGHT] > 1e-20
        total += bins[place, WEIGHT]
    # Weightless components pad the table to whole vectors.
    components = np.zeros((SKEW + 1, -(-count // VECTOR) * VECTOR), np.float32)
    column = 0
    components[SCALE], components[NU] = 1, tables[0, NU, 0]
    for place in range(len(bins)):
        weight = bins[place, WEIGHT]
        if weight > 1e-20:
            location = bins[place, LOCATION] / weight
            nu = weight / bins[place, NU]
            # The spread of the locations widens the component.
            spread = max(bins[place, _SQUARED_LOCATION] / weight - location * location, 0.0) * (1 - 2 / max(nu, 2.0))
            components[WEIGHT, column] = weight / total
            components[LOCATION, column] = location
            components[SCALE, column] = math.sqrt(math.exp(2 * bins[place, SCALE] / weight) + spread)
            components[NU, column], components[SKEW, column] = nu, bins[place, SKEW] / weight
            column += 1
    return components
