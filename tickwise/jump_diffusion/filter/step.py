"""One tick of the filter.

Particles come in groups that share a draw of the parameters, and so share the transition. Within a group each particle
is a distinct history with a weight. At every tick each has two children with no jump, one clean and one an outlier,
however many copies of it a plain filter would hold. As many jump times again are proposed, from parents picked by
weight, each with a child of every kind. So a jump is always on offer at the tick where it happens, however rare.
"""

import math

import numpy as np

from tickwise.jump_diffusion.model import activity, dynamics
from tickwise.jump_diffusion.model import layout as at
from tickwise.jump_diffusion.model.dynamics import Pair, Triple
from tickwise.numerics.elementary import LOG_SQRT_2PI, exp32, log1p32
from tickwise.numerics.jit import Doubles, Indices, f32, f64, i64, inlined, kernel
from tickwise.numerics.random import Purpose, uniform_at
from tickwise.numerics.resampling import pick_by_weight, thin_optimally

# The kinds of child, after the clean one at 0. Those with a jump follow, in the order of their kinds.
_OUTLIER = 1
_FIRST_JUMPER = 2
_CHILDREN = 5
# Rows of the work table. For each particle: its predicted mean and covariance.
_MEAN = 0
_COVARIANCE = 2
# For each proposal: the time from its jump to the tick, the flow over that, and what further jumps in the gap add.
_ELAPSED = 5
_FLOW = 6
_FURTHER = 9
_NOISE = 12
_WORK_ROWS = 13
# A jump or a bad print that would be further out than this many of its own sd is widened to be just this far out.
# Otherwise the thinner of two absurd explanations would vanish before the next tick could tell them apart.
_FURTHEST = 5.0
# When more jumps than this are expected in the rest of a gap, their sum is as good as normal.
_MANY_JUMPS = 30.0
_RARE_PURPOSE = int(Purpose.FURTHER_JUMPS)


@inlined
def _predict(particles: Doubles, flow: Triple, added: Triple, offset: float, work: Doubles) -> None:
    for i in range(len(particles)):
        work[_MEAN, i], work[_MEAN + 1, i] = dynamics.predicted_mean(
            flow, (particles[i, at.MEAN], particles[i, at.MEAN + 1]), offset
        )
        before = particles[i, at.COVARIANCE], particles[i, at.COVARIANCE + 1], particles[i, at.COVARIANCE + 2]
        work[_COVARIANCE, i], work[_COVARIANCE + 1, i], work[_COVARIANCE + 2, i] = dynamics.plus(
            dynamics.carried(flow, before), added
        )


@inlined
def _triple(work: Doubles, row: int, i: int) -> Triple:
    return work[row, i], work[row + 1, i], work[row + 2, i]


@inlined
def _total_rate(theta: Doubles) -> float:
    return theta[at.FIRST_JUMP_RATE] + theta[at.FIRST_JUMP_RATE + 1] + theta[at.FIRST_JUMP_RATE + 2]


@kernel
def _further_jumps(theta: Doubles, span: float, factor: float, key: tuple[int, int, int]) -> Triple:
    """The covariance from the jumps in `span`, given that there is at least one."""
    total_rate = _total_rate(theta)
    if total_rate * span > _MANY_JUMPS:
        value, trend = dynamics.jump_variance_rates(theta)
        return dynamics.transition(theta, span, factor * value, factor * trend)[1]
    seed, seq, proposal = key
    purpose = i64(_RARE_PURPOSE)
    added = (0.0, 0.0, 0.0)
    chance = -math.expm1(-total_rate * span)
    for draw in range(proposal * 256, proposal * 256 + 256, 2):
        span += math.log1p(-chance * uniform_at(seed, seq, purpose, draw)) / total_rate
        if span < 0:
            break
        place = total_rate * uniform_at(seed, seq, purpose, draw + 1)
        chance = 1.0
        kind = int(place > theta[at.FIRST_JUMP_RATE]) + int(place > total_rate - theta[at.FIRST_JUMP_RATE + 2])
        added = dynamics.plus(added, dynamics.jump_covariance(theta, kind, span, factor))
    return added


@inlined
def _propose(theta: Doubles, step: Doubles, uniforms: Doubles, key: tuple[int, int, int], work: Doubles) -> float:
    """Draws the gap's first jump time for each proposal, and all else from the prior. Returns the chance of a jump."""
    span = step[activity.SPAN]
    factor = step[activity.FACTOR]
    count = work.shape[1]
    total_rate = _total_rate(theta)
    chance = -math.expm1(-total_rate * span)
    a = theta[at.VALUE_REVERSION]
    b = theta[at.TREND_REVERSION]
    mean_wait = 1 / total_rate if chance > 0 else 0.0
    for i in range(count):
        elapsed = max(span + mean_wait * f64(log1p32(f32(-chance * uniforms[0, i]))), 0.0)
        work[_ELAPSED, i] = elapsed
        work[_FLOW, i], work[_FLOW + 1, i], work[_FLOW + 2, i] = dynamics.quick_flow(a, b, elapsed)
    for i in range(count):
        further = (0.0, 0.0, 0.0)
        expected = total_rate * work[_ELAPSED, i]
        if uniforms[1, i] < expected and uniforms[1, i] < -math.expm1(-expected):
            further = _further_jumps(theta, work[_ELAPSED, i], factor, (key[0], key[1], key[2] + i))
        work[_FURTHER, i], work[_FURTHER + 1, i], work[_FURTHER + 2, i] = further
        work[_NOISE, i] = uniforms[2, i] < theta[at.OUTLIER_RATE]
    return chance


@inlined
def _widened(variance: float, innovation: float) -> float:
    return max(variance, (innovation / _FURTHEST) ** 2) if variance > 0 else 0.0


@inlined
def _child(
    theta: Doubles, step: Doubles, work: Doubles, child: int, parent: int, i: int
) -> tuple[Triple, float, Pair, bool]:
    """A child's predicted covariance, its noise, the variances of its jump, and whether its tick is an outlier."""
    covariance = _triple(work, _COVARIANCE, parent)
    factor = step[activity.FACTOR]
    innovation = 0.0 if math.isnan(step[activity.MOVE]) else work[_MEAN, parent]
    value = 0.0
    trend = 0.0
    outlier = child == _OUTLIER
    if child >= _FIRST_JUMPER:
        value, trend = dynamics.jump_variances(theta, child - _FIRST_JUMPER, factor)
        value = _widened(value, innovation)
        outlier = work[_NOISE, i] > 0
        added = dynamics.carried(_triple(work, _FLOW, i), (value, 0.0, trend))
        covariance = dynamics.plus(covariance, dynamics.plus(added, _triple(work, _FURTHER, i)))
    noise = dynamics.noise_variance(theta, outlier, factor, step[activity.HALF_WIDTH])
    return covariance, _widened(noise, innovation) if outlier else noise, (value, trend), outlier


@inlined
def _list_children(
    theta: Doubles, step: Doubles, particles: Doubles, work: Doubles, parents: Indices, chance: float, table: Doubles
) -> None:
    """Fills three rows: each child's prior weight, and the mean and variance of its innovation."""
    count = len(particles)
    outlier_rate = theta[at.OUTLIER_RATE]
    total_rate = _total_rate(theta)
    for child in range(_FIRST_JUMPER):
        share = (1 - chance) * (outlier_rate if child == _OUTLIER else 1 - outlier_rate)
        for i in range(count):
            covariance, noise, _, _ = _child(theta, step, work, child, i, i)
            place = child * count + i
            table[0, place], table[1, place] = share * particles[i, at.WEIGHT], work[_MEAN, i]
            table[2, place] = covariance[0] + noise
    for kind in range(3):
        share = chance * theta[at.FIRST_JUMP_RATE + kind] / total_rate / count if chance > 0 else 0.0
        for i in range(count):
            covariance, noise, _, _ = _child(theta, step, work, _FIRST_JUMPER + kind, parents[i], i)
            place = (_FIRST_JUMPER + kind) * count + i
            table[0, place], table[1, place], table[2, place] = share, work[_MEAN, parents[i]], covariance[0] + noise


@inlined
def _weigh(table: Doubles) -> float:
    """Multiplies the weights by the likelihoods, less a common factor whose log is returned."""
    for i in range(table.shape[1]):
        inverse = 1 / table[2, i]
        table[1, i] = -0.5 * table[1, i] * table[1, i] * inverse if table[0, i] > 0 else -math.inf
        table[0, i] *= math.sqrt(inverse)
    peak = -math.inf
    for i in range(table.shape[1]):
        peak = table[1, i] if table[1, i] > peak else peak
    for i in range(table.shape[1]):
        table[0, i] *= f64(exp32(f32(table[1, i] - peak)))
    return peak - LOG_SQRT_2PI


@inlined
def _inherit_marks(source: Doubles, result: Doubles, first: int, flow: Triple, gap: float) -> int:
    """Carries the parent's recent marks over the gap, into places from `first` on. Returns the new count."""
    count = first
    for mark in range(int(source[at.MARK_COUNT])):
        old, new = at.FIRST_MARK + mark * at.MARK_LENGTH, at.FIRST_MARK + count * at.MARK_LENGTH
        if count == at.MOST_MARKS or source[old + at.TICKS_AGO] + 1 >= at.RECENT_TICKS:
            break
        result[new + at.TICKS_AGO], result[new + at.TIME_AGO] = (
            source[old + at.TICKS_AGO] + 1,
            source[old + at.TIME_AGO] + gap,
        )
        result[new + at.KIND] = source[old + at.KIND]
        for size in range(at.SIZES, at.MARK_LENGTH, 3):
            result[new + size] = source[old + size]
            result[new + size + 1], result[new + size + 2] = dynamics.predicted_mean(
                flow, (source[old + size + 1], source[old + size + 2]), 0.0
            )
        count += 1
    return count


@inlined
def _mark_jump(result: Doubles, kind: int, time_ago: float, flow: Triple, variances: Pair) -> None:
    value = at.FIRST_MARK + at.SIZES
    trend = at.FIRST_MARK + at.SIZES + 3
    result[at.FIRST_MARK + at.TICKS_AGO] = 0
    result[at.FIRST_MARK + at.TIME_AGO] = time_ago
    result[at.FIRST_MARK + at.KIND] = kind
    result[value], result[value + 1], result[value + 2] = 0, flow[0] * variances[0], 0
    result[trend], result[trend + 1], result[trend + 2] = 0, flow[1] * variances[1], flow[2] * variances[1]


@inlined
def _revise_marks(result: Doubles, mean: Pair, covariance: Triple, noise: float) -> None:
    """The Kalman update of the jumps' sizes."""
    inverse = 1 / (covariance[0] + noise)
    for mark in range(int(result[at.MARK_COUNT])):
        start = at.FIRST_MARK + mark * at.MARK_LENGTH
        for size in range(start + at.SIZES, start + at.MARK_LENGTH, 3):
            gain = result[size + 1] * inverse
            result[size] -= gain * mean[0]
            result[size + 1], result[size + 2] = gain * noise, result[size + 2] - gain * covariance[1]


@inlined
def _make_child(
    theta: Doubles,
    step: Doubles,
    work: Doubles,
    flow: Triple,
    which: tuple[int, int, int],
    source: Doubles,
    result: Doubles,
) -> None:
    child, parent, i = which
    covariance, noise, variances, outlier = _child(theta, step, work, child, parent, i)
    mean = (work[_MEAN, parent], work[_MEAN + 1, parent])
    gap = step[activity.WALL_GAP]
    jumped = child >= _FIRST_JUMPER
    if jumped:
        time_ago = gap * work[_ELAPSED, i] / step[activity.SPAN]
        _mark_jump(result, child - _FIRST_JUMPER, time_ago, _triple(work, _FLOW, i), variances)
    result[at.MARK_COUNT] = _inherit_marks(source, result, int(jumped), flow, gap)
    seen = not math.isnan(step[activity.MOVE])
    if seen:
        _revise_marks(result, mean, covariance, noise)
        mean, covariance = dynamics.observed(mean, covariance, noise)
    result[at.MEAN], result[at.MEAN + 1] = mean
    result[at.COVARIANCE], result[at.COVARIANCE + 1], result[at.COVARIANCE + 2] = covariance
    result[at.WAS_OUTLIER] = outlier and seen


@kernel
def advance(
    thetas: Doubles, groups: Doubles, step: Doubles, uniforms: Doubles, seed: int, seq: int
) -> tuple[Doubles, Doubles]:
    """The new groups, and the log of each one's likelihood. `uniforms` has four rows for each group."""
    count = groups.shape[1]
    move = step[activity.MOVE]
    result = np.empty_like(groups)
    log_likelihoods = np.zeros(len(groups))
    work, table = np.empty((_WORK_ROWS, count)), np.empty((3, _CHILDREN * count))
    parents, chosen = np.empty(count, np.int32), np.empty(count, np.int32)
    for group in range(len(groups)):
        theta = thetas[group]
        particles = groups[group]
        own = uniforms[group]
        flow, added = dynamics.diffusion(theta, step[activity.SPAN], step[activity.FACTOR])
        offset = dynamics.shift(flow, step[activity.FROM_ANCHOR], 0.0 if math.isnan(move) else move)
        _predict(particles, flow, added, offset, work)
        pick_by_weight(particles[:, at.WEIGHT], own[3, 0], parents)
        chance = _propose(theta, step, own, (seed, seq, group * count), work)
        _list_children(theta, step, particles, work, parents, chance, table)
        common = 0.0 if math.isnan(move) else _weigh(table)
        survivors, total = thin_optimally(table[0], own[3, 1], chosen)
        log_likelihoods[group] = common + math.log(total)
        for place in range(survivors):
            child, i = divmod(chosen[place], count)
            parent = i if child < _FIRST_JUMPER else parents[i]
            _make_child(theta, step, work, flow, (child, parent, i), particles[parent], result[group, place])
            result[group, place, at.WEIGHT] = table[0, chosen[place]] / total
        result[group, survivors:, : at.FIRST_MARK] = 0
    return result, log_likelihoods
