"""Moments and quantiles of weighted particles, without sorting. Arrays have one row per quantity."""

import math

import numpy as np

from tickwise.numerics.elementary import clamp, log32
from tickwise.numerics.jit import Doubles, Floats, f32, f64, i32, inlined, kernel, summing_kernel, u32

LEVELS = (0.05, 0.5, 0.95)
_BINS = 512
# By Cantelli's inequality the 5% and 95% quantiles of any law lie within sqrt(19) sd of its mean.
_REACH = 4.5
# A bin with more of the weight than this is split again. It happens when a far tail inflates the sd.
_CROWDED = 0.2
NORMAL_Q95 = 1.6448536269514722


def as_summary(mean: float, sd: float, q05: float, q50: float, q95: float) -> dict[str, float]:
    return {"mean": mean, "sd": sd, "q05": q05, "q50": q50, "q95": q95}


@kernel
def _bin_weights(values: Floats, weights: Floats, low: float, width: float, bins: Doubles) -> None:
    """Fills each bin's weight and weighted sum. The first and last bins take what lies outside."""
    places = np.empty(len(values), np.int32)
    start, inverse = f32(low), f32(1 / width)
    for i in range(len(values)):
        places[i] = i32(clamp((values[i] - start) * inverse + f32(1), f32(0), f32(_BINS + 1)))
    bins[:] = 0.0
    for i in range(len(values)):
        place, weight = u32(places[i]), f64(weights[i])
        bins[place, 0] += weight
        bins[place, 1] += weight * f64(values[i])


@inlined
def _bin_reaching(bins: Doubles, target: float) -> int:
    running = 0.0
    for place in range(len(bins)):
        running += bins[place, 0]
        if running >= target:
            return place
    return len(bins) - 1


@summing_kernel
def weighted_moments(rows: Floats, weights: Floats) -> Doubles:
    """Each row's mean and sd."""
    result = np.empty((len(rows), 2))
    for row in range(len(rows)):
        # Measuring from one of the values keeps the variance from cancelling, and makes it 0 for equal values.
        origin, total, first, second = f64(rows[row, 0]), 0.0, 0.0, 0.0
        for i in range(len(weights)):
            weight, distance = f64(weights[i]), f64(rows[row, i]) - origin
            total += weight
            first += weight * distance
            second += weight * distance * distance
        result[row, 0] = origin + first / total
        result[row, 1] = np.sqrt(max(second / total - (first / total) ** 2, 0.0))
    return result


def summarise(rows: Floats, weights: Floats) -> Doubles:
    """For each row, the arguments of `as_summary`."""
    return _add_quantiles(rows, weights, weighted_moments(rows, weights))


@summing_kernel
def _add_quantiles(rows: Floats, weights: Floats, moments: Doubles) -> Doubles:
    """A quantile is the mean of the bin that holds it: within 0.02 sd, and exact where the weight sits on one value."""
    result = np.empty((len(rows), 5))
    bins, finer = np.empty((_BINS + 2, 2)), np.empty((_BINS + 2, 2))
    for row in range(len(rows)):
        mean, sd = moments[row, 0], moments[row, 1]
        result[row, :] = mean
        result[row, 1] = sd
        if sd == 0:
            continue
        low, width = mean - _REACH * sd, 2 * _REACH * sd / _BINS
        _bin_weights(rows[row], weights, low, width, bins)
        total, split = bins[:, 0].sum(), -1
        for column in range(len(LEVELS)):
            target, source = LEVELS[column] * total, bins
            place = _bin_reaching(bins, target)
            if bins[place, 0] > _CROWDED * total:
                if place != split:
                    _bin_weights(rows[row], weights, low + (place - 1) * width, width / _BINS, finer)
                source, split, place = finer, place, _bin_reaching(finer, target)
            result[row, 2 + column] = source[place, 1] / source[place, 0]
    return result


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
        origin, first, second, log_first, log_second = rows[row, 0], 0.0, 0.0, 0.0, 0.0
        for i in range(len(weights)):
            distance, log_ratio = rows[row, i] - origin, f64(log32(f32(rows[row, i] / origin)))
            first, second = first + weights[i] * distance, second + weights[i] * distance * distance
            log_first, log_second = log_first + weights[i] * log_ratio, log_second + weights[i] * log_ratio * log_ratio
        median = origin * math.exp(log_first)
        width = math.exp(NORMAL_Q95 * math.sqrt(max(log_second - log_first * log_first, 0.0)))
        result[row, 0], result[row, 1] = origin + first, math.sqrt(max(second - first * first, 0.0))
        result[row, 2], result[row, 3], result[row, 4] = median / width, median, median * width
