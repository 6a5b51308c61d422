"""Reads summaries and forecasts off the particles, each of which is a normal law."""

import math

import numpy as np

from tickwise.models.jump_diffusion import activity, dynamics
from tickwise.models.jump_diffusion import layout as at
from tickwise.numerics.jit import Doubles, Floats, inlined, kernel
from tickwise.numerics.normal_mixture import merge_normals, summarise_normals, to_components


@kernel
def read_state(groups: Doubles, weights: Doubles) -> tuple[Doubles, float, float, Doubles]:
    """Summaries of the value and the trend, the probabilities of a jump and an outlier, and the table of recent jumps."""
    laws, table = np.empty((2, groups.shape[0] * groups.shape[1], 3)), np.zeros((at.RECENT_TICKS, 3, 4))
    count, outlier = 0, 0.0
    for group in range(len(groups)):
        for i in range(groups.shape[1]):
            weight, particle = weights[group] * groups[group, i, at.WEIGHT], groups[group, i]
            if weight > 0:
                for which in range(2):
                    laws[which, count, 0], laws[which, count, 1] = weight, particle[at.MEAN + which]
                    laws[which, count, 2] = particle[at.COVARIANCE + 2 * which]
                count, outlier = count + 1, outlier + weight * particle[at.WAS_OUTLIER]
                _count_marks(particle, weight, table)
    summaries = np.empty((2, 5))
    for which in range(2):
        summarise_normals(merge_normals(laws[which, :count]), summaries[which])
    jump = table[0, 0, at.PROBABILITY] + table[0, 1, at.PROBABILITY] + table[0, 2, at.PROBABILITY]
    return summaries, min(jump, 1.0), min(outlier, 1.0), table


@inlined
def _count_marks(particle: Doubles, weight: float, table: Doubles) -> None:
    for mark in range(int(particle[at.MARK_COUNT])):
        start = at.FIRST_MARK + mark * at.MARK_LENGTH
        tick, kind = int(particle[start + at.TICKS_AGO]), int(particle[start + at.KIND])
        table[tick, kind, at.PROBABILITY] += weight
        table[tick, kind, at.WHEN] += weight * particle[start + at.TIME_AGO]
        table[tick, kind, at.VALUE_SIZE] += weight * particle[start + at.SIZES]
        table[tick, kind, at.TREND_SIZE] += weight * particle[start + at.SIZES + 3]


@kernel
def read_pace(thetas: Doubles, gauge: Doubles, active: bool, half_width: float) -> tuple[Doubles, float]:
    """For each group, the sd of a typical tick's return with no jump or bad print; and the clock's tempo."""
    factor, span, sds = activity.variance_factor(gauge, active), activity.usual_gap(gauge), np.empty((1, len(thetas)))
    for group in range(len(thetas)):
        noise = dynamics.noise_variance(thetas[group], False, factor, half_width)
        sds[0, group] = math.sqrt(dynamics.diffusion(thetas[group], span, factor)[1][0] + 2 * noise)
    return sds, activity.tempo(gauge, active)


@inlined
def _add_surprises(theta: Doubles, span: float, factor: float, weight: float, surprises: Doubles) -> None:
    """For a bad print, jumps in the trend alone, and any in the value: adds the probability, and it times the variance."""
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
    thetas: Doubles, groups: Doubles, weights: Doubles, gauge: Doubles, active: bool, span: float
) -> tuple[Floats, float, float]:
    """The components, mean and sd of the move to an observation `span` on, before it is rounded to the grid.

    The number and times of the jumps are summed out by matching moments within each kind of surprise.
    """
    factor, count = activity.variance_factor(gauge, active), 0
    laws, surprises = np.empty((groups.shape[0] * groups.shape[1], 3)), np.zeros((4, 2))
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
    mixed, count = np.empty((len(surprises) * len(quiet), 3)), 0
    for kind in range(len(surprises)):
        for i in range(len(quiet) if surprises[kind, 0] > 0 else 0):
            mixed[count, 0], mixed[count, 1] = quiet[i, 0] * surprises[kind, 0], quiet[i, 1]
            mixed[count, 2] = max(quiet[i, 2] + surprises[kind, 1] / surprises[kind, 0], 0.0)
            count += 1
    return to_components(mixed[:count])


@kernel
def spans_ahead(gauge: Doubles, active: bool, gap: float) -> tuple[float, float, float]:
    """On the model's clock: a typical gap, this gap between two ticks, and as long a time of steady trading."""
    return activity.usual_gap(gauge), activity.model_gap(gauge, active, gap), gap * activity.tempo(gauge, active)
