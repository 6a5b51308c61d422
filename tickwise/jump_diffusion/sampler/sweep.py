"""One sweep of a chain over every gap: an outlier flip, a birth, death or move, and a swap with the next gap.

The state is summed out. Each proposal is priced from the forward filter on one side and the backward one on the other,
so a sweep costs a few Kalman passes however many changes it makes.
"""

import math
from typing import Any

import numpy as np

from tickwise.jump_diffusion.model import activity, dynamics
from tickwise.jump_diffusion.model import layout as at
from tickwise.jump_diffusion.model.dynamics import Pair, Triple, plus
from tickwise.jump_diffusion.sampler import kalman
from tickwise.jump_diffusion.sampler.kalman import LONG_GAP, MOST_JUMPS_IN_GAP, gap_jumps, log_future, step_noise
from tickwise.numerics.jit import Doubles, f32, inlined, kernel

# The uniform draws of one gap.
_FLIP, _ACTION, _WHICH, _PLACE, _KIND, _ACCEPT, _SWAP, UNIFORMS_PER_GAP = range(8)
# In a gap that has jumps. Frequent deaths let the count of faint jumps, and so their rate, move quickly.
_BIRTH = 0.1
_DEATH = 0.6


@inlined
def _exchange(places: Any, kinds: Any, first: tuple[int, int], second: tuple[int, int]) -> None:
    places[first], places[second] = places[second], places[first]
    kinds[first], kinds[second] = kinds[second], kinds[first]


@inlined
def _change_jumps(
    theta: Doubles, steps: Doubles, table: Doubles, t: int, before: Any, chain: Any, draws: Doubles, allowed: Any
) -> None:
    """A birth in an empty gap; otherwise a birth, a death or a move.

    `before` is the mean and covariance ahead of the gap's jumps, the tick's noise, and the present log likelihood.
    """
    mean, covariance, noise, present = before
    counts, places, kinds = chain
    count = int(counts[t])
    action = draws[t, _ACTION]
    born = count == 0 or action >= _DEATH
    dies = count > 0 and action < 1 - _BIRTH
    kept = count - int(dies)
    odds = 1.0
    if born and kept == MOST_JUMPS_IN_GAP:
        return
    # The prior's weight on a jump, over the proposal's, is its rate times this.
    reach = steps[t, activity.SPAN] * len(allowed)
    if dies:
        _exchange(places, kinds, (t, int(draws[t, _WHICH] * count)), (t, kept))
        odds *= count / (reach * theta[at.FIRST_JUMP_RATE + kinds[t, kept]])
    covariance = plus(covariance, gap_jumps(theta, steps, t, places, kinds, t, kept))
    place = f32(draws[t, _PLACE])
    kind = allowed[int(draws[t, _KIND] * len(allowed))]
    if born:
        covariance = plus(covariance, kalman.one_jump(theta, steps, t, place, kind))
        odds *= reach * theta[at.FIRST_JUMP_RATE + kind] / (kept + 1)
    if born != dies:
        # A birth's chance of being proposed, over that of the death that undoes it.
        bias = (_BIRTH if kept else 1.0) / _DEATH
        odds *= bias if dies else 1 / bias
    if draws[t, _ACCEPT] < odds * math.exp(log_future(table, t, mean, covariance, noise) - present):
        counts[t] = kept + int(born)
        if born:
            places[t, kept] = place
            kinds[t, kept] = kind


@kernel
def _swap_with_next(
    theta: Doubles, steps: Doubles, table: Doubles, t: int, before: Any, chain: Any, draw: float
) -> None:
    """Trades the jumps of two gaps. A jump could otherwise cross a tick only through an unlikely birth or death."""
    mean, covariance, noise, next_noise = before
    counts, places, kinds = chain
    gain = (counts[t] - counts[t + 1]) * math.log(steps[t + 1, activity.SPAN] / steps[t, activity.SPAN])
    for sign, first, second in ((-1, t, t + 1), (1, t + 1, t)):
        here = plus(covariance, gap_jumps(theta, steps, t, places, kinds, first, counts[first]))
        own = -0.5 * (mean[0] ** 2 / (here[0] + noise) + math.log(here[0] + noise))
        filtered = dynamics.observed(mean, here, noise)
        next_mean, there = kalman.predicted(table, t + 1, filtered[0], filtered[1])
        there = plus(there, gap_jumps(theta, steps, t + 1, places, kinds, second, counts[second]))
        gain += sign * (own + log_future(table, t + 1, next_mean, there, next_noise))
    if math.log(draw) < gain:
        for index in range(max(counts[t], counts[t + 1])):
            _exchange(places, kinds, (t, index), (t + 1, index))
        counts[t], counts[t + 1] = counts[t + 1], counts[t]


@inlined
def _holds_jumps(steps: Doubles, t: int) -> bool:
    return t < len(steps) and 0 < steps[t, activity.SPAN] <= LONG_GAP


@kernel
def sweep(theta: Doubles, steps: Doubles, counts: Any, places: Any, kinds: Any, outliers: Any, draws: Doubles) -> None:
    """Changes one chain's jumps and outliers in place."""
    table = kalman.backward(theta, steps, counts, places, kinds, outliers)
    chain = (counts, places, kinds)
    allowed = np.flatnonzero(theta[at.FIRST_JUMP_RATE : at.FIRST_JUMP_RATE + 3])
    rate = theta[at.OUTLIER_RATE]
    mean = (0.0, 0.0)
    covariance = dynamics.first_covariance(theta, steps[0, activity.HALF_WIDTH])
    for t in range(len(steps)):
        mean, covariance = kalman.predicted(table, t, mean, covariance)
        whole = plus(covariance, gap_jumps(theta, steps, t, places, kinds, t, counts[t]))
        noise = step_noise(theta, steps, t, outliers[t])
        present = log_future(table, t, mean, whole, noise)
        # The flip goes first, or a chain would begin by explaining each bad print with two jumps.
        if rate > 0 and not math.isnan(steps[t, activity.MOVE]):
            other = step_noise(theta, steps, t, not outliers[t])
            flipped = log_future(table, t, mean, whole, other)
            odds = rate / (1 - rate)
            if draws[t, _FLIP] < (1 / odds if outliers[t] else odds) * math.exp(flipped - present):
                outliers[t] = not outliers[t]
                noise = other
                present = flipped
        if len(allowed) and _holds_jumps(steps, t):
            _change_jumps(theta, steps, table, t, (mean, covariance, noise, present), chain, draws, allowed)
            if _holds_jumps(steps, t + 1) and counts[t] != counts[t + 1]:
                before = mean, covariance, noise, step_noise(theta, steps, t + 1, outliers[t + 1])
                _swap_with_next(theta, steps, table, t, before, chain, draws[t, _SWAP])
        covariance = plus(covariance, gap_jumps(theta, steps, t, places, kinds, t, counts[t]))
        mean, covariance = dynamics.observed(mean, covariance, noise)


@inlined
def _jump_sizes(theta: Doubles, steps: Doubles, t: int, place: float, kind: int, slope: Pair) -> Pair:
    """A jump's mean size given all the ticks: its covariance with the state, times the likelihood's slope there."""
    value, trend = dynamics.jump_variances(theta, kind, steps[t, activity.FACTOR])
    flow = dynamics.quick_flow(theta[at.VALUE_REVERSION], theta[at.TREND_REVERSION], place * steps[t, activity.SPAN])
    return value * flow[0] * slope[0], trend * (flow[1] * slope[0] + flow[2] * slope[1])


@inlined
def _slope(table: Doubles, t: int, mean: Pair, covariance: Triple, noise: float) -> Pair:
    later = kalman.triple_at(table, t, kalman.INFORMATION)
    information = (later[0] + 1 / noise, later[1], later[2])
    pull = (table[t, kalman.PULL], table[t, kalman.PULL + 1])
    return kalman.through(information, kalman.pull_at(information, pull, mean), covariance)[1]


@inlined
def _push_mark(particle: Doubles, ticks_ago: int, time_ago: float, kind: int, sizes: Pair) -> None:
    for index in range(at.PARTICLE_LENGTH - 1, at.FIRST_MARK + at.MARK_LENGTH - 1, -1):
        particle[index] = particle[index - at.MARK_LENGTH]
    mark = particle[at.FIRST_MARK :]
    mark[at.TICKS_AGO] = ticks_ago
    mark[at.TIME_AGO] = time_ago
    mark[at.KIND] = kind
    mark[at.SIZES], mark[at.SIZES + 3] = sizes
    particle[at.MARK_COUNT] = min(particle[at.MARK_COUNT] + 1, at.MOST_MARKS)


@kernel
def read_chain(
    theta: Doubles, steps: Doubles, counts: Any, places: Any, kinds: Any, outliers: Any, jumps: Doubles
) -> Doubles:
    """Adds the chain's jumps to a table with a row for each gap. Returns the chain as a particle at the last tick."""
    table = kalman.backward(theta, steps, counts, places, kinds, outliers)
    particle = np.zeros(at.PARTICLE_LENGTH)
    mean = (0.0, 0.0)
    covariance = dynamics.first_covariance(theta, steps[0, activity.HALF_WIDTH])
    time_ago = steps[:, activity.WALL_GAP].sum()
    for t in range(len(steps)):
        mean, covariance = kalman.predicted(table, t, mean, covariance)
        covariance = plus(covariance, gap_jumps(theta, steps, t, places, kinds, t, counts[t]))
        noise = step_noise(theta, steps, t, outliers[t])
        time_ago = max(time_ago - steps[t, activity.WALL_GAP], 0.0)
        if counts[t]:
            # A gap's jumps are reported as one, as the filter reports them.
            slope = _slope(table, t, mean, covariance, noise)
            value = 0.0
            trend = 0.0
            kind = kinds[t, 0]
            for index in range(counts[t]):
                sizes = _jump_sizes(theta, steps, t, places[t, index], kinds[t, index], slope)
                value += sizes[0]
                trend += sizes[1]
                kind = kind if kind == kinds[t, index] else at.JOINT_JUMP
            when = time_ago + places[t, 0] * steps[t, activity.WALL_GAP]
            for column, amount in enumerate((1.0, when, value, trend * steps[t, activity.TEMPO])):
                jumps[t, kind, column] += amount
            if len(steps) - t <= at.RECENT_TICKS:
                _push_mark(particle, len(steps) - 1 - t, when, kind, (value, trend))
        mean, covariance = dynamics.observed(mean, covariance, noise)
    for index, moment in enumerate((*mean, *covariance)):
        particle[at.MEAN + index] = moment
    particle[at.WAS_OUTLIER] = outliers[-1]
    return particle


@kernel
def count_events(counts: Any, kinds: Any, outliers: Any) -> Doubles:
    """For each chain, the numbers of jumps of each kind and of outliers, in rows."""
    result = np.zeros((4, len(counts)))
    for chain in range(len(counts)):
        for t in range(counts.shape[1]):
            result[3, chain] += outliers[chain, t]
            for index in range(counts[chain, t]):
                result[kinds[chain, t, index], chain] += 1
    return result
