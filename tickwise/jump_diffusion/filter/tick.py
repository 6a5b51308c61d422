"""All of a tick's work in one kernel, since at this size each call from Python costs as much as the arithmetic."""

import math

import numpy as np

from tickwise.jump_diffusion.filter.step import advance
from tickwise.jump_diffusion.filter.summaries import predict_move
from tickwise.jump_diffusion.model import activity
from tickwise.jump_diffusion.model import layout as at
from tickwise.numerics.jit import Doubles, Floats, i64, kernel
from tickwise.numerics.normal_mixture import log_normal_cell
from tickwise.numerics.random import Purpose, uniforms_at

_PURPOSE = int(Purpose.JUMPS)


@kernel
def take_tick(
    thetas: Doubles,
    groups: Doubles,
    weights: Doubles,
    gauge: Doubles,
    active: bool,
    move: float,
    half_width: float,
    gap: float,
    level: float,
    seed: int,
    seq: int,
) -> tuple[Doubles, Doubles, Doubles, tuple[Floats, float, float], float, float, float]:
    """The new groups, weights and gauge; the tick's forecast and score; and the effective groups and histories."""
    gauge = gauge.copy()
    step = np.empty(activity.STEP_LENGTH)
    if gauge[activity.SEEN] == 0:
        gauge[activity.LEVEL] = level
    span = activity.model_gap(gauge, active, gap, True)
    forecast = predict_move(thetas, groups, weights, gauge, active, span, gauge[activity.REPEATS])
    activity.take_step(gauge, active, move, half_width, gap, step)
    count, size, _ = groups.shape
    uniforms = uniforms_at(seed, seq, i64(_PURPOSE), count * 4 * size).reshape(count, 4, size)
    groups, log_likelihoods = advance(thetas, groups, step, uniforms, seed, seq)
    weights, log_predictive, effective_groups, ess = _reweight_groups(weights, log_likelihoods, groups)
    if half_width > 0 and math.isfinite(log_predictive):
        # The weights treat rounding as normal noise, but a tick on a grid is scored by its cell's probability.
        log_predictive = log_normal_cell(forecast[0], move, half_width)
    return groups, weights, gauge, forecast, log_predictive, effective_groups, ess


@kernel
def _reweight_groups(
    weights: Doubles, log_likelihoods: Doubles, groups: Doubles
) -> tuple[Doubles, float, float, float]:
    """The new weights, the log evidence, and the effective numbers of groups and of distinct histories."""
    result = np.empty_like(weights)
    peak = -math.inf
    for group in range(len(weights)):
        value = math.log(weights[group]) + log_likelihoods[group]
        result[group] = value if math.isfinite(value) else -math.inf
        peak = max(peak, result[group])
    total = 0.0
    squares = 0.0
    inner_squares = 0.0
    for group in range(len(weights)):
        result[group] = weight = math.exp(result[group] - peak)
        total += weight
        squares += weight * weight
        for i in range(groups.shape[1] if weight > 0 else 0):
            inner_squares += (weight * groups[group, i, at.WEIGHT]) ** 2
    for group in range(len(weights)):
        result[group] /= total
    return result, peak + math.log(total), total * total / squares, total * total / inner_squares
