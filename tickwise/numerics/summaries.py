"""Moments and quantiles of weighted particles, without sorting. Arrays have one row per quantity."""

import math

import numpy as np

from tickwise.numerics.elementary import clamp, log32
from tickwise.numerics.jit import (
    Doubles,
    Floats,
    Indices,
    f32,
    f64,
    i32,
    inlined,
    inner_kernel,
    kernel,
    summing_kernel,
    u32,
)

LEVELS = (0.05, 0.5, 0.95)
_BINS = 512
# By Cantelli's inequality the 5% and 95% quantiles of any law lie within sqrt(19) sd of its mean.
_REACH = 4.5
# A bin with more of the weight than this is split again. It happens when a far tail inflates the sd.
_CROWDED = 0.2
# Beside a bin, one with a smaller share of its weight than this counts as empty.
_SLIGHT = 0.02
NORMAL_Q95 = 1.6448536269514722


def as_summary(mean: float, sd: float, q05: float, q50: float, q95: float) -> dict[str, float]:
    return {"mean": mean, "sd": sd, "q05": q05, "q50": q50, "q95": q95}


def summary_of(values: Floats, weights: Floats, unit: float) -> dict[str, float]:
    """Of one quantity. The two arrays have the same shape, which may be any."""
    return as_summary(*(summarise(values.reshape(1, -1), weights.reshape(-1))[0] * unit).tolist())


@inlined
def _bin_weights(values: Floats, weights: Floats, low: float, width: float, places: Indices, bins: Doubles) -> None:
    """Fills in each value's bin, and the weight up to each bin. The first and last bins take what lies outside."""
    start, inverse = f32(low), f32(1 / width)
    for i in range(len(values)):
        places[i] = i32(clamp((values[i] - start) * inverse + f32(1), f32(0), f32(_BINS + 1)))
    for place in range(len(bins)):
        bins[place] = 0.0
    # Neighbours are often copies of one particle, and would wait for each other's bin, so two halves take turns.
    half = u32(len(values) // 2)
    for i in range(half):
        bins[u32(places[i])] += f64(weights[i])
        bins[u32(places[i + half])] += f64(weights[i + half])
    if len(values) % 2:
        bins[places[-1]] += f64(weights[-1])
    running = 0.0
    for place in range(len(bins)):
        running += bins[place]
        bins[place] = running


@inlined
def _bin_reaching(bins: Doubles, target: float) -> int:
    place = 0
    for each in range(len(bins) - 1):
        place += bins[each] < target
    return place


@inlined
def _weight_in(bins: Doubles, place: int) -> float:
    return bins[place] - bins[place - 1] if place else bins[0]


@inner_kernel
def _quantile(
    values: Floats, weights: Floats, low: float, width: float, places: Indices, bins: Doubles, target: float
) -> float:
    """Interpolated if the bins on both sides have weight. If not, it may sit on one value, and is the bin's mean."""
    place = _bin_reaching(bins, target)
    own = _weight_in(bins, place)
    if 0 < place <= _BINS and min(_weight_in(bins, place - 1), _weight_in(bins, place + 1)) > _SLIGHT * own:
        return low + width * (place - (bins[place] - target) / own)
    total = 0.0
    first = 0.0
    for i in range(len(values)):
        weight = f64(weights[i]) if places[i] == place else 0.0
        total += weight
        first += weight * f64(values[i])
    return first / total


@summing_kernel
def weighted_moments(rows: Floats, weights: Floats) -> Doubles:
    """Each row's mean and sd."""
    result = np.empty((len(rows), 2))
    for row in range(len(rows)):
        # Measuring from one of the values keeps the variance from cancelling, and makes it 0 for equal values.
        origin = f64(rows[row, 0])
        total = 0.0
        first = 0.0
        second = 0.0
        for i in range(len(weights)):
            weight = f64(weights[i])
            distance = f64(rows[row, i]) - origin
            total += weight
            first += weight * distance
            second += weight * distance * distance
        result[row, 0] = origin + first / total
        result[row, 1] = np.sqrt(max(second / total - (first / total) ** 2, 0.0))
    return result


@kernel
def summary_and(values: Floats, weights: Floats, others: Doubles) -> Doubles:
    """The summary of one quantity, followed by other numbers."""
    summary = summarise(values.reshape(1, -1), weights)
    result = np.empty(5 + len(others))
    for i in range(len(result)):
        result[i] = summary[0, i] if i < 5 else others[i - 5]
    return result


@kernel
def summarise_rows(table: Floats, rows: Indices, weights: Floats) -> Doubles:
    """`summarise` for some of a table's rows."""
    result = np.empty((len(rows), 5))
    for index in range(len(rows)):
        summary = summarise(table[rows[index] : rows[index] + 1], weights)
        for column in range(5):
            result[index, column] = summary[0, column]
    return result


@kernel
def summarise(rows: Floats, weights: Floats) -> Doubles:
    """For each row, the arguments of `as_summary`. A quantile is within 0.02 sd, and exact on a lone value."""
    result = np.empty((len(rows), 5))
    moments = weighted_moments(rows, weights)
    places = np.empty(len(weights), np.int32)
    bins = np.empty(_BINS + 2)
    for row in range(len(rows)):
        mean, sd = moments[row, 0], moments[row, 1]
        for column in range(5):
            result[row, column] = sd if column == 1 else mean
        if sd > 0:
            _fill_quantiles(rows[row], weights, mean, sd, places, bins, result[row, 2:])
    return result


@inner_kernel
def _fill_quantiles(
    values: Floats, weights: Floats, mean: float, sd: float, places: Indices, bins: Doubles, result: Doubles
) -> None:
    low = mean - _REACH * sd
    width = 2 * _REACH * sd / _BINS
    binned = False
    for column in range(len(LEVELS)):
        if not binned:
            _bin_weights(values, weights, low, width, places, bins)
        target = LEVELS[column] * bins[-1]
        start = low
        step = width
        place = _bin_reaching(bins, target)
        binned = _weight_in(bins, place) <= _CROWDED * bins[-1]
        if not binned:
            start = low + (place - 1) * width
            step = width / _BINS
            _bin_weights(values, weights, start, step, places, bins)
        result[column] = _quantile(values, weights, start, step, places, bins, target)


@summing_kernel
def weighted_means(rows: Floats, weights: Floats) -> Doubles:
    """The weights sum to 1. It is for moderate values, and quicker than `weighted_moments`."""
    means = np.empty(len(rows))
    for row in range(len(rows)):
        origin = rows[row, 0]
        total = f32(0)
        for i in range(len(weights)):
            total += weights[i] * (rows[row, i] - origin)
        means[row] = f64(origin) + f64(total)
    return means


@summing_kernel
def weighted_covariance(rows: Floats, weights: Floats, means: Doubles) -> Doubles:
    """The weights sum to 1."""
    size = len(rows)
    result = np.empty((size, size))
    for first in range(size):
        for second in range(first + 1):
            first_mean, second_mean, total = f32(means[first]), f32(means[second]), f32(0)
            for i in range(len(weights)):
                total += weights[i] * (rows[first, i] - first_mean) * (rows[second, i] - second_mean)
            result[first, second] = result[second, first] = total
    return result


@summing_kernel
def summarise_positive(rows: Doubles, weights: Doubles, result: Doubles) -> None:
    """Like `summarise`, for a few dozen positive draws. Their own tails would be noisy, so a lognormal's are used."""
    for row in range(len(rows)):
        origin = rows[row, 0]
        first = 0.0
        second = 0.0
        log_first = 0.0
        log_second = 0.0
        for i in range(len(weights)):
            distance = rows[row, i] - origin
            log_ratio = f64(log32(f32(rows[row, i] / origin)))
            first += weights[i] * distance
            second += weights[i] * distance * distance
            log_first += weights[i] * log_ratio
            log_second += weights[i] * log_ratio * log_ratio
        median = origin * math.exp(log_first)
        width = math.exp(NORMAL_Q95 * math.sqrt(max(log_second - log_first * log_first, 0.0)))
        result[row, 0], result[row, 1] = origin + first, math.sqrt(max(second - first * first, 0.0))
        result[row, 2] = median / width
        result[row, 3] = median
        result[row, 4] = median * width
