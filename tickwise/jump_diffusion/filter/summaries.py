"""Reads summaries and forecasts off the particles, each of which is a normal law."""

import math

import numpy as np

from tickwise.jump_diffusion.model import activity, dynamics
from tickwise.jump_diffusion.model import layout as at
from tickwise.jump_diffusion.model.events import gather_jumps
from tickwise.numerics.jit import Doubles, Floats, inlined, kernel
from tickwise.numerics.normal_mixture import merge_normals, summarise_normals, to_components
from tickwise.numerics.summaries import summarise_positive


@kernel
def read_state(
    thetas: Doubles, groups: Doubles, weights: Doubles, gauge: Doubles, active: bool
) -> tuple[Doubles, float, float, Doubles]:
    """Summaries, the chances of a jump and of an outlier, and the recent jumps as `gather_jumps` lists them.

    The summaries are of the value, the trend, the volatility, and then each parameter.
    """
    laws = np.empty((2, groups.shape[0] * groups.shape[1], 3))
    table = np.zeros((at.RECENT_TICKS, 3, 4))
    count = 0
    outlier = 0.0
    for group in range(len(groups)):
        for i in range(groups.shape[1]):
            weight = weights[group] * groups[group, i, at.WEIGHT]
            particle = groups[group, i]
            if weight > 0:
                for which in range(2):
                    laws[which, count, 0], laws[which, count, 1] = weight, particle[at.MEAN + which]
                    laws[which, count, 2] = particle[at.COVARIANCE + 2 * which]
                count += 1
                outlier += weight * particle[at.WAS_OUTLIER]
                _count_marks(particle, weight, table)
    summaries = np.empty((3 + thetas.shape[1], 5))
    pace = activity.tempo(gauge, active) * activity.news_share(gauge)
    for which in range(2):
        summarise_normals(merge_normals(laws[which, :count]), summaries[which])
    for column in range(5):
        summaries[1, column] *= pace
    summarise_positive(_positive_rows(thetas, gauge, active), weights, summaries[2:])
    jump = table[0, 0, at.PROBABILITY] + table[0, 1, at.PROBABILITY] + table[0, 2, at.PROBABILITY]
    jumps = gather_jumps(table)
    for row in range(len(jumps)):
        jumps[row, at.TREND_SIZE] *= pace
    return summaries, min(jump, 1.0), min(outlier, 1.0), jumps


@inlined
def _count_marks(particle: Doubles, weight: float, table: Doubles) -> None:
    for mark in range(int(particle[at.MARK_COUNT])):
        start = at.FIRST_MARK + mark * at.MARK_LENGTH
        tick, kind = int(particle[start + at.TICKS_AGO]), int(particle[start + at.KIND])
        table[tick, kind, at.PROBABILITY] += weight
        table[tick, kind, at.WHEN] += weight * particle[start + at.TIME_AGO]
        table[tick, kind, at.VALUE_SIZE] += weight * particle[start + at.SIZES]
        table[tick, kind, at.TREND_SIZE] += weight * particle[start + at.SIZES + 3]


def past_volatilities(thetas: Doubles, weights: Doubles, steps: Doubles, gauge: Doubles) -> Doubles:
    """A summary for each step, at the activity that it had."""
    summaries = np.empty((len(steps), 1, 5))
    past = gauge.copy()
    past[activity.USUAL_SQUARE] = 1
    for summary, step in zip(summaries, steps, strict=True):
        past[[activity.SQUARE, activity.LAST_HALF_WIDTH]] = step[[activity.FACTOR, activity.HALF_WIDTH]]
        summarise_positive(_positive_rows(thetas, past, True)[:1], weights, summary)
    return summaries[:, 0]


@kernel
def _positive_rows(thetas: Doubles, gauge: Doubles, active: bool) -> Doubles:
    """For each group, the sd of a typical tick's return with no jump or bad print, and then the parameters."""
    factor = activity.variance_factor(gauge, active)
    span = activity.usual_gap(gauge)
    rows = np.empty((1 + thetas.shape[1], len(thetas)))
    for group in range(len(thetas)):
        noise = dynamics.noise_variance(thetas[group], False, factor, gauge[activity.LAST_HALF_WIDTH])
        variance = dynamics.diffusion(thetas[group], span, factor)[1][0] + 2 * noise
        rows[0, group] = math.sqrt(variance * (1 - gauge[activity.REPEATS]))
        for row in range(thetas.shape[1]):
            rows[1 + row, group] = thetas[group, row]
    return rows


@inlined
def _add_surprises(theta: Doubles, span: float, factor: float, weight: float, surprises: Doubles) -> None:
    """Adds the chance, and it times the variance, of a bad print, of jumps in the trend alone, and of the rest."""
    trend_rate = theta[at.FIRST_JUMP_RATE + at.TREND_JUMP]
    value_rate = theta[at.FIRST_JUMP_RATE + at.VALUE_JUMP] + theta[at.FIRST_JUMP_RATE + at.JOINT_JUMP]
    in_value, in_trend = -math.expm1(-value_rate * span), -math.expm1(-trend_rate * span)
    value, trend = dynamics.jump_variance_rates(theta)
    in_all = dynamics.transition(theta, span, factor * value, factor * trend)[1][0]
    trend_alone = dynamics.transition(theta, span, 0.0, factor * trend_rate * theta[at.TREND_JUMP_SIGMA] ** 2)[1][0]
    outlier = theta[at.OUTLIER_RATE] * (1 - in_value) * (1 - in_trend)
    excess = theta[at.OUTLIER_RATE] * factor * (theta[at.OUTLIER_SIGMA] ** 2 - theta[at.NOISE_SIGMA] ** 2)
    quiet_value = 1 - in_value
    surprises[1, 0] += weight * outlier
    surprises[1, 1] += weight * excess * quiet_value * (1 - in_trend)
    surprises[2, 0] += weight * quiet_value * in_trend
    surprises[2, 1] += weight * quiet_value * (trend_alone + excess * in_trend)
    surprises[3, 0] += weight * in_value
    surprises[3, 1] += weight * (in_all - quiet_value * trend_alone + excess * in_value)


@kernel
def predict_move(
    thetas: Doubles, groups: Doubles, weights: Doubles, gauge: Doubles, active: bool, span: float, repeat: float
) -> tuple[Floats, float, float]:
    """The components, mean and sd of the move to an observation `span` on, before it is rounded to the grid.

    The number and times of the jumps are summed out by matching moments within each kind of surprise. `repeat` is the
    chance that a sticky price does not change.
    """
    factor = activity.variance_factor(gauge, active)
    count = 0
    laws = np.empty((groups.shape[0] * groups.shape[1], 3))
    surprises = np.zeros((4, 2))
    for group in range(len(groups)):
        theta = thetas[group]
        flow, added = dynamics.diffusion(theta, span, factor)
        offset = dynamics.shift(flow, gauge[activity.LEVEL], 0.0)
        spread = added[0] + dynamics.noise_variance(theta, False, factor, 0.0)
        _add_surprises(theta, span, factor, weights[group], surprises)
        for i in range(groups.shape[1]):
            particle = groups[group, i]
            before = particle[at.COVARIANCE], particle[at.COVARIANCE + 1], particle[at.COVARIANCE + 2]
            laws[count, 0] = weights[group] * particle[at.WEIGHT]
            laws[count, 1] = dynamics.predicted_mean(flow, (particle[at.MEAN], particle[at.MEAN + 1]), offset)[0]
            laws[count, 2] = dynamics.carried(flow, before)[0] + spread
            count += laws[count, 0] > 0
    surprises[0, 0] = max(1 - surprises[1, 0] - surprises[2, 0] - surprises[3, 0], 0.0)
    quiet = merge_normals(laws[:count])
    mixed = np.empty((len(surprises) * len(quiet) + 1, 3))
    count = 0
    for kind in range(len(surprises)):
        for i in range(len(quiet) if surprises[kind, 0] > 0 else 0):
            mixed[count, 0], mixed[count, 1] = quiet[i, 0] * surprises[kind, 0], quiet[i, 1]
            mixed[count, 2] = max(quiet[i, 2] + surprises[kind, 1] / surprises[kind, 0], 0.0)
            count += 1
    return to_components(mixed[: _add_repeat(mixed, count, repeat, gauge[activity.LAST_HALF_WIDTH])])


@inlined
def _chance_unchanged(laws: Doubles, count: int, half_width: float) -> float:
    inside = 0.0
    for i in range(count):
        inverse = 1 / math.sqrt(2 * laws[i, 2])
        spread = math.erf((half_width - laws[i, 1]) * inverse) + math.erf((half_width + laws[i, 1]) * inverse)
        inside += 0.5 * laws[i, 0] * spread
    return inside


@inlined
def _add_repeat(laws: Doubles, count: int, repeat: float, half_width: float) -> int:
    """Adds a spike that brings the chance of an unchanged price up to `repeat`. Returns the new count."""
    if repeat == 0:
        return count
    # The filter's moments are those of a price that does change. Only the laws' mass outside the cell stands for that.
    outside = max(1 - _chance_unchanged(laws, count, half_width), 0.5)
    for i in range(count):
        laws[i, 1], laws[i, 2] = outside * laws[i, 1], outside * laws[i, 2]
    inside = _chance_unchanged(laws, count, half_width)
    if repeat <= inside:
        return count
    spike = (repeat - inside) / (1 - inside)
    for i in range(count):
        laws[i, 0] *= 1 - spike
    laws[count, 0] = spike
    laws[count, 1] = 0.0
    laws[count, 2] = (half_width / 5) ** 2
    return count + 1


@kernel
def predict_after(
    thetas: Doubles, groups: Doubles, weights: Doubles, gauge: Doubles, active: bool, ticks: float
) -> tuple[Floats, float, float]:
    """`predict_move` over this many typical gaps of steady trading."""
    repeat = gauge[activity.REPEATS] ** ticks
    span = activity.usual_gap(gauge) * ticks
    # Given that the price does change, at least one of the ticks was news.
    span *= 1 - gauge[activity.TICK_SHARE] * (1 - (1 - gauge[activity.REPEATS]) / max(1 - repeat, 1e-12))
    return predict_move(thetas, groups, weights, gauge, active, span, repeat)


@kernel
def typical_gaps_in(gauge: Doubles, active: bool, time: float) -> float:
    return time * activity.tempo(gauge, active) / activity.usual_gap(gauge)
