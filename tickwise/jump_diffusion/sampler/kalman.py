"""Kalman passes over a whole series, given its jumps and outliers.

One chain's jumps are three arrays with a row for each gap: how many there are, each one's place as the share of the
gap that is left after it, and each one's kind.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tickwise.jump_diffusion.model import activity, dynamics
from tickwise.jump_diffusion.model import layout as at
from tickwise.jump_diffusion.model.dynamics import Pair, Triple
from tickwise.numerics.jit import Doubles, inlined, kernel

MOST_JUMPS_IN_GAP = 12
# In a gap this many typical ones long, jumps count through their variance alone. Sampled one by one, the hundreds in a
# night would say nothing about their rate and yet pin it in place.
LONG_GAP = 100.0
_BLOCK = 128

# The columns of a backward table: the transition into step t, and the likelihood of all later ticks given its state.
FLOW = 0
ADDED = 3
OFFSET = 6
INFORMATION = 7
PULL = 10


class Events(NamedTuple):
    """The discrete unknowns, with a first axis for chains."""

    counts: Any
    places: Any
    kinds: Any
    outliers: Any

    @classmethod
    def none(cls, chains: int, steps: int) -> "Events":
        shape = (chains, steps, MOST_JUMPS_IN_GAP)
        counts, outliers = np.zeros(shape[:2], np.int8), np.zeros(shape[:2], np.bool_)
        return cls(counts, np.zeros(shape, np.float32), np.zeros(shape, np.int8), outliers)

    def of(self, chain: int) -> tuple[Any, Any, Any, Any]:
        return self.counts[chain], self.places[chain], self.kinds[chain], self.outliers[chain]


@kernel
def transitions(theta: Doubles, steps: Doubles, table: Doubles) -> None:
    """Fills in, for each step, the flow and the covariance that is added apart from sampled jumps."""
    a, b = theta[at.VALUE_REVERSION], theta[at.TREND_REVERSION]
    value, trend = theta[at.VALUE_SIGMA] ** 2, theta[at.TREND_SIGMA] ** 2
    block = np.empty((8, _BLOCK))
    for start in range(0, len(steps), _BLOCK):
        count = min(_BLOCK, len(steps) - start)
        for i in range(count):
            block[6, i], block[7, i] = steps[start + i, activity.SPAN], steps[start + i, activity.FACTOR]
        for i in range(_BLOCK):
            flow, added = dynamics.modest_transition(a, b, block[6, i], block[7, i] * value, block[7, i] * trend)
            block[0, i], block[1, i], block[2, i] = flow
            block[3, i], block[4, i], block[5, i] = added
        for i in range(count):
            span, factor = block[6, i], block[7, i]
            if span > LONG_GAP or max(a, b) * span > 1:
                more = dynamics.jump_variance_rates(theta) if span > LONG_GAP else (0.0, 0.0)
                flow, added = dynamics.transition(theta, span, factor * (value + more[0]), factor * (trend + more[1]))
                block[0, i], block[1, i], block[2, i] = flow
                block[3, i], block[4, i], block[5, i] = added
            t = start + i
            move = steps[start + i, activity.MOVE]
            for column in range(6):
                table[t, column] = block[column, i]
            flow = block[0, i], block[1, i], block[2, i]
            table[t, OFFSET] = dynamics.shift(flow, steps[t, activity.FROM_ANCHOR], 0.0 if math.isnan(move) else move)


@inlined
def one_jump(theta: Doubles, steps: Doubles, t: int, place: float, kind: int) -> Triple:
    return dynamics.jump_covariance(theta, kind, place * steps[t, activity.SPAN], steps[t, activity.FACTOR])


@inlined
def gap_jumps(theta: Doubles, steps: Doubles, t: int, places: Any, kinds: Any, row: int, count: int) -> Triple:
    """What the first `count` jumps of row `row` would add in gap t."""
    added = (0.0, 0.0, 0.0)
    for index in range(count):
        added = dynamics.plus(added, one_jump(theta, steps, t, places[row, index], kinds[row, index]))
    return added


@inlined
def step_noise(theta: Doubles, steps: Doubles, t: int, outlier: bool) -> float:
    """A missing observation is one with enormous noise."""
    if math.isnan(steps[t, activity.MOVE]):
        return 1e60
    return dynamics.noise_variance(theta, outlier, steps[t, activity.FACTOR], steps[t, activity.HALF_WIDTH])


@kernel
def log_likelihoods(thetas: Doubles, steps: Doubles, counts: Any, places: Any, kinds: Any, outliers: Any) -> Doubles:
    """For each chain, less a constant."""
    result, table = np.empty(len(thetas)), np.empty((len(steps), INFORMATION))
    for chain in range(len(thetas)):
        theta = thetas[chain]
        own_places = places[chain]
        own_kinds = kinds[chain]
        mean = (0.0, 0.0)
        covariance = dynamics.first_covariance(theta, steps[0, activity.HALF_WIDTH])
        total = 0.0
        product = 1.0
        transitions(theta, steps, table)
        for t in range(len(steps)):
            mean, covariance = predicted(table, t, mean, covariance)
            if counts[chain, t]:
                added = gap_jumps(theta, steps, t, own_places, own_kinds, t, counts[chain, t])
                covariance = dynamics.plus(covariance, added)
            noise = step_noise(theta, steps, t, outliers[chain, t])
            total += mean[0] * mean[0] / (covariance[0] + noise)
            # Variances are multiplied up, to take one log for many ticks.
            product *= covariance[0] + noise
            if not 1e-150 < product < 1e150:
                total += math.log(product)
                product = 1.0
            mean, covariance = dynamics.observed(mean, covariance, noise)
        total += math.log(product)
        result[chain] = -0.5 * total if math.isfinite(total) else -math.inf
    return result


@inlined
def through(information: Triple, pull: Pair, covariance: Triple) -> tuple[Triple, Pair, float]:
    """Blurs a likelihood exp(-x'Ix/2 + pull'x) by a covariance. Also gives det(1 + information @ covariance)."""
    m11 = 1 + information[0] * covariance[0] + information[1] * covariance[1]
    m12 = information[0] * covariance[1] + information[1] * covariance[2]
    m21 = information[1] * covariance[0] + information[2] * covariance[1]
    m22 = 1 + information[1] * covariance[1] + information[2] * covariance[2]
    determinant = max(m11 * m22 - m12 * m21, 1.0)
    inverse = 1 / determinant
    blurred = (
        (m22 * information[0] - m12 * information[1]) * inverse,
        (m22 * information[1] - m12 * information[2]) * inverse,
        (m11 * information[2] - m21 * information[1]) * inverse,
    )
    return blurred, ((m22 * pull[0] - m12 * pull[1]) * inverse, (m11 * pull[1] - m21 * pull[0]) * inverse), determinant


@inlined
def pull_at(information: Triple, pull: Pair, point: Pair) -> Pair:
    """The gradient of the log likelihood at a point."""
    return (
        pull[0] - information[0] * point[0] - information[1] * point[1],
        pull[1] - information[1] * point[0] - information[2] * point[1],
    )


@kernel
def backward(theta: Doubles, steps: Doubles, counts: Any, places: Any, kinds: Any, outliers: Any) -> Doubles:
    """The backward information filter. With it, a change within one gap is priced without another pass."""
    table = np.empty((len(steps), 12))
    information = (0.0, 0.0, 0.0)
    pull = (0.0, 0.0)
    transitions(theta, steps, table)
    for t in range(len(steps) - 1, -1, -1):
        flow = triple_at(table, t, FLOW)
        added = triple_at(table, t, ADDED)
        offset = table[t, OFFSET]
        table[t, INFORMATION], table[t, INFORMATION + 1], table[t, INFORMATION + 2] = information
        table[t, PULL], table[t, PULL + 1] = pull
        information = (information[0] + 1 / step_noise(theta, steps, t, outliers[t]), information[1], information[2])
        added = dynamics.plus(added, gap_jumps(theta, steps, t, places, kinds, t, counts[t]))
        information, pull, _ = through(information, pull, added)
        pull = pull_at(information, pull, (offset, 0.0))
        pull = flow[0] * pull[0], flow[1] * pull[0] + flow[2] * pull[1]
        cross = flow[1] * information[0] + flow[2] * information[1]
        trend = flow[1] * cross + flow[2] * (flow[1] * information[1] + flow[2] * information[2])
        information = flow[0] * flow[0] * information[0], flow[0] * cross, trend
    return table


@inlined
def triple_at(table: Doubles, t: int, column: int) -> Triple:
    return table[t, column], table[t, column + 1], table[t, column + 2]


@inlined
def predicted(table: Doubles, t: int, mean: Pair, covariance: Triple) -> tuple[Pair, Triple]:
    """The moments at step t, before its jumps and its tick."""
    flow = triple_at(table, t, FLOW)
    covariance = dynamics.plus(dynamics.carried(flow, covariance), triple_at(table, t, ADDED))
    return dynamics.predicted_mean(flow, mean, table[t, OFFSET]), covariance


@inlined
def log_future(table: Doubles, t: int, mean: Pair, covariance: Triple, noise: float) -> float:
    """The log likelihood of tick t and all later ones, less a constant, given the moments just before that tick."""
    variance = covariance[0] + noise
    innovation = mean[0]
    mean, covariance = dynamics.observed(mean, covariance, noise)
    information = triple_at(table, t, INFORMATION)
    pull = (table[t, PULL], table[t, PULL + 1])
    slope = pull_at(information, pull, mean)
    _, blurred, determinant = through(information, slope, covariance)
    at_mean = (pull[0] + slope[0]) * mean[0] + (pull[1] + slope[1]) * mean[1]
    spread = slope[0] * (covariance[0] * blurred[0] + covariance[1] * blurred[1])
    spread += slope[1] * (covariance[1] * blurred[0] + covariance[2] * blurred[1])
    return 0.5 * (at_mean + spread - innovation * innovation / variance - math.log(variance * determinant))
