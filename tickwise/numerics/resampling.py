"""Importance weights, and resampling by them."""

import math
from typing import NamedTuple

import numpy as np

from tickwise.numerics.elementary import bare_exp32, clamp, exp32, largest32, log32
from tickwise.numerics.jit import Doubles, Floats, Indices, f32, f64, i64, inlined, kernel, summing_kernel, u32, u64

_MODEST = 1e-5


class Reweighted(NamedTuple):
    weights: Floats
    log_mean: float
    """The log of the weighted mean of the factors: a step's log evidence."""
    ess: float


def equal_weights(count: int) -> Floats:
    return np.full(count, 1 / count, np.float32)


def reweight(weights: Floats, log_factors: Floats, power: float = 1.0) -> Reweighted | None:
    """Multiply weights by exp(power * log_factors) and normalise them. None if no particle is left with any weight.

    A factor that is not finite counts as zero, so one broken particle cannot poison the rest.
    """
    result = Reweighted(*reweight_by_logs(weights, log_factors, float(power)))
    return result if result.log_mean > -math.inf else None


def reweight_quickly(weights: Floats, log_factors: Floats) -> Reweighted | None:
    """As `reweight`. It takes no logs, unless the factors are too far from 1 for plain products."""
    result = Reweighted(*multiply_weights(weights, log_factors))
    return reweight(weights, log_factors) if math.isnan(result.log_mean) else result


@kernel
def reweight_by_logs(weights: Floats, log_factors: Floats, power: float) -> tuple[Floats, float, float]:
    logs = _log_products(weights, log_factors, power)
    peak = largest32(logs)
    if peak == -np.inf:
        return logs, -math.inf, 0.0
    total, squares = _normalise_in_place(logs, f64(peak))
    return logs, peak + math.log(total), total * total / squares


@inlined
def weighted_factor(weight: float, log_factor: float) -> float:
    product = weight * bare_exp32(clamp(log_factor, f32(-35), f32(88)))
    return product if (log_factor > f32(-35)) & (product > f32(1e-18)) else f32(0)


@inlined
def is_modest(total: float) -> bool:
    """Whether plain products of weights and factors that add up to this can be trusted."""
    return _MODEST < total < 1 / _MODEST


@inlined
def normalise_products(products: Floats, total: float, squares: float) -> tuple[float, float]:
    """In place. Returns the log mean, which is NaN if their total is not modest, and the ESS."""
    scale = f32(1) / total
    for i in range(len(products)):
        products[i] *= scale
    return math.log(f64(total)) if is_modest(total) else math.nan, f64(total) ** 2 / f64(squares)


@summing_kernel
def multiply_weights(weights: Floats, log_factors: Floats) -> tuple[Floats, float, float]:
    products = np.empty_like(weights)
    total = f32(0)
    squares = f32(0)
    for i in range(len(weights)):
        product = products[i] = weighted_factor(weights[i], log_factors[i])
        total += product
        squares += product * product
    log_mean, ess = normalise_products(products, total, squares)
    return products, log_mean, ess


def largest_power(weights: Floats, log_factors: Floats, least_ess: float, limit: float = 1.0) -> float:
    """The largest power up to `limit` at which the factors leave an effective sample size of `least_ess`."""

    def holds(power: float) -> bool:
        result = reweight(weights, log_factors, power)
        return result is not None and result.ess >= least_ess

    if holds(limit):
        return limit
    # Bisect on the log scale: after an extreme observation the answer may be 1e-20.
    low = limit * 1e-36
    high = limit
    for _ in range(16):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


@kernel
def _log_products(weights: Floats, log_factors: Floats, power: float) -> Floats:
    logs = np.empty_like(weights)
    for i in range(len(weights)):
        value = log32(weights[i]) + f32(power) * log_factors[i]
        logs[i] = value if (weights[i] > f32(0)) & (abs(value) < f32(np.inf)) else f32(-np.inf)
    return logs


@summing_kernel
def _normalise_in_place(logs: Floats, peak: float) -> tuple[float, float]:
    total = 0.0
    squares = 0.0
    for i in range(len(logs)):
        shifted = logs[i] - f32(peak)
        # Weights this small change no sum, and their products would be subnormal, which is slow.
        weight = exp32(shifted) if shifted > f32(-40) else f32(0)
        logs[i] = weight
        total += f64(weight)
        squares += f64(weight * weight)
    scale = f32(1 / total)
    for i in range(len(logs)):
        logs[i] *= scale
    return total, squares


@summing_kernel
def _sum(weights: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += f64(weights[i])
    return total


@kernel
def systematic(weights: Floats, uniform: float) -> Indices:
    """Each new particle's ancestor, in rising order. The weights need not sum to exactly 1.

    It marks where each particle's offspring begin, then carries the marks forward, so no branch is unpredictable.
    """
    total = _sum(weights)
    count = len(weights)
    last = count - 1
    while last > 0 and weights[last] == 0:
        last -= 1
    marks = np.zeros(count + 1, np.int32)
    # The running sum is in fixed point, since whole numbers add up several times as fast as floats.
    stride = 2.0**32 * count / total
    running = u64(2.0**32 * min(1.0 - uniform, 1 - 1e-9))
    for i in range(last):
        running += u64(i64(f64(weights[i]) * stride))
        marks[min(running >> u64(32), u64(count))] = i + 1
    ancestor = marks[0]
    for i in range(count):
        # `max` would do, but compiles to a branch.
        ancestor = marks[i] if marks[i] else ancestor
        marks[i] = ancestor
    return marks[:count]


@kernel
def at_points(weights: Floats, points: Doubles) -> Indices:
    """The particle at each of these rising shares of the total weight."""
    ancestors = np.empty(len(points), np.int32)
    total = _sum(weights)
    last = len(weights) - 1
    while last > 0 and weights[last] == 0:
        last -= 1
    place = 0
    running = f64(weights[0])
    for i in range(len(points)):
        while running <= points[i] * total and place < last:
            place += 1
            running += f64(weights[place])
        ancestors[i] = place
    return ancestors


@kernel
def gather(rows: Floats, ancestors: Indices) -> Floats:
    result = np.empty((rows.shape[0], len(ancestors)), np.float32)
    # Two rows at a time, which halves the reading of ancestors.
    for row in range(1, len(rows), 2):
        for i in range(len(ancestors)):
            ancestor = u32(ancestors[i])
            result[row - 1, i], result[row, i] = rows[row - 1, ancestor], rows[row, ancestor]
    for row in range(len(rows) // 2 * 2, len(rows)):
        for i in range(len(ancestors)):
            result[row, i] = rows[row, u32(ancestors[i])]
    return result


@inlined
def pick_by_weight(weights: Doubles, uniform: float, picks: Indices) -> None:
    """Systematic resampling of a few weights that sum to 1, inside a kernel."""
    place = 0
    running = weights[0]
    last = len(weights) - 1
    while last > 0 and weights[last] == 0:
        last -= 1
    for i in range(len(picks)):
        while running * len(picks) < i + uniform and place < last:
            place += 1
            running += weights[place]
        picks[i] = place


@summing_kernel
def _threshold(weights: Doubles, places: int) -> tuple[float, float]:
    """The weight at which those above it, and the rest over it, add up to `places`; and the total weight."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    threshold = total / places
    known = 0
    while True:
        above = 0
        rest = 0.0
        for i in range(len(weights)):
            above += weights[i] > threshold
            rest += 0.0 if weights[i] > threshold else weights[i]
        if above <= known or above >= places:
            return threshold, total
        threshold = rest / (places - above)
        known = above


@inlined
def thin_optimally(weights: Doubles, uniform: float, chosen: Indices) -> tuple[int, float]:
    """Fearnhead and Clifford's resampling: it keeps heavy particles as they are, and never makes two copies of one.

    Fills `chosen` and sets those particles' weights in place. Returns how many there are, and the total weight.
    """
    threshold, total = _threshold(weights, len(chosen))
    count = 0
    running = -uniform * threshold
    for i in range(len(weights)):
        heavy = weights[i] > threshold
        running += 0.0 if heavy else weights[i]
        if (heavy or running > 0) and count < len(chosen):
            if not heavy:
                weights[i] = threshold
                running -= threshold
            chosen[count] = i
            count += 1
    return count, total
