"""The exact transition, and the Kalman recursion, for the state (value, trend).

A mean is a pair. A symmetric matrix is the triple (value-value, value-trend, trend-trend), and the upper triangular
flow matrix is a triple in the same order.
"""

import math

from tickwise.jump_diffusion.model import layout as at
from tickwise.numerics.elementary import coefficients, exp32, polynomial
from tickwise.numerics.jit import Doubles, f32, f64, inlined

Pair = tuple[float, float]
Triple = tuple[float, float, float]

# With a rate times the gap at most this, the series below is right to 1e-13.
_DOUBLINGS = 5
_SHORT = 2.0**-_DOUBLINGS
_INVERSES = tuple(1 / order for order in range(1, 10))
_MEAN_DECAY_SERIES = coefficients(*((-1) ** power / math.factorial(power + 1) for power in range(6, -1, -1)))
# Keeps a tick's variance above zero when every sigma is fixed at zero, or no time has passed.
_LEAST_NOISE = 1e-14


@inlined
def carried(flow: Triple, matrix: Triple) -> Triple:
    """flow @ matrix @ flow.T"""
    first, second = flow[0] * matrix[0] + flow[1] * matrix[1], flow[0] * matrix[1] + flow[1] * matrix[2]
    return flow[0] * first + flow[1] * second, flow[2] * second, flow[2] * flow[2] * matrix[2]


@inlined
def plus(first: Triple, second: Triple) -> Triple:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@inlined
def _short_transition(a: float, b: float, gap: float, value_rate: float, trend_rate: float) -> tuple[Triple, Triple]:
    flow = (1.0, 0.0, 1.0)
    flow_term = (1.0, 0.0, 1.0)
    added = (0.0, 0.0, 0.0)
    term = (value_rate, 0.0, trend_rate)
    for index in range(len(_INVERSES)):
        step = gap * _INVERSES[index]
        flow_term = (-a * step * flow_term[0], step * (flow_term[2] - a * flow_term[1]), -b * step * flow_term[2])
        term = (step * term[0], step * term[1], step * term[2])
        flow, added = plus(flow, flow_term), plus(added, term)
        term = (2 * (term[1] - a * term[0]), term[2] - (a + b) * term[1], -2 * b * term[2])
    return flow, added


@inlined
def _doubled(flow: Triple, added: Triple) -> tuple[Triple, Triple]:
    return (flow[0] * flow[0], flow[1] * (flow[0] + flow[2]), flow[2] * flow[2]), plus(carried(flow, added), added)


@inlined
def transition(theta: Doubles, gap: float, value_rate: float, trend_rate: float) -> tuple[Triple, Triple]:
    """The flow over a gap, and the covariance that diffusion adds at the given variance rates.

    The closed forms cancel when a reversion times the gap is tiny, or the two are equal. A series over a short piece
    of the gap, doubled back up, adds only positive terms and so has no special case.
    """
    a, b = theta[at.VALUE_REVERSION], theta[at.TREND_REVERSION]
    piece = gap
    doublings = 0
    while max(a, b) * piece > _SHORT:
        piece = 0.5 * piece
        doublings += 1
    flow, added = _short_transition(a, b, piece, value_rate, trend_rate)
    for _ in range(doublings):
        flow, added = _doubled(flow, added)
    return flow, added


@inlined
def modest_transition(a: float, b: float, gap: float, value_rate: float, trend_rate: float) -> tuple[Triple, Triple]:
    """The same when each reversion times the gap is at most 1. It has no branch, so a loop over gaps vectorises."""
    flow, added = _short_transition(a, b, gap * _SHORT, value_rate, trend_rate)
    for _ in range(_DOUBLINGS):
        flow, added = _doubled(flow, added)
    return flow, added


@inlined
def diffusion(theta: Doubles, gap: float, activity: float) -> tuple[Triple, Triple]:
    """`activity` multiplies every variance."""
    return transition(theta, gap, activity * theta[at.VALUE_SIGMA] ** 2, activity * theta[at.TREND_SIGMA] ** 2)


@inlined
def jump_variance_rates(theta: Doubles) -> Pair:
    """The variance that jumps add to the value and to the trend, on average, in a unit of time."""
    value, trend, joint = theta[at.FIRST_JUMP_RATE], theta[at.FIRST_JUMP_RATE + 1], theta[at.FIRST_JUMP_RATE + 2]
    return (value + joint) * theta[at.VALUE_JUMP_SIGMA] ** 2, (trend + joint) * theta[at.TREND_JUMP_SIGMA] ** 2


@inlined
def quick_flow(a: float, b: float, elapsed: float) -> Triple:
    """The flow alone, for reversions a and b, to float32 accuracy and with no loop. It carries a jump to the tick."""
    value = exp32(f32(-a * elapsed))
    trend = exp32(f32(-b * elapsed))
    apart = f32(abs(a - b) * elapsed)
    series = polynomial(apart, _MEAN_DECAY_SERIES)
    direct = (f32(1) - exp32(-apart)) / apart
    return f64(value), elapsed * f64(max(value, trend) * (series if apart < f32(0.4) else direct)), f64(trend)


@inlined
def jump_variances(theta: Doubles, kind: int, activity: float) -> Pair:
    value = 0.0 if kind == at.TREND_JUMP else activity * theta[at.VALUE_JUMP_SIGMA] ** 2
    return value, 0.0 if kind == at.VALUE_JUMP else activity * theta[at.TREND_JUMP_SIGMA] ** 2


@inlined
def jump_covariance(theta: Doubles, kind: int, elapsed: float, activity: float) -> Triple:
    """What a jump adds to the covariance, `elapsed` later."""
    value, trend = jump_variances(theta, kind, activity)
    return carried(quick_flow(theta[at.VALUE_REVERSION], theta[at.TREND_REVERSION], elapsed), (value, 0.0, trend))


@inlined
def noise_variance(theta: Doubles, outlier: bool, activity: float, half_width: float) -> float:
    """Rounding to the price grid counts as further noise, so that the model stays Gaussian given the jumps."""
    sigma = theta[at.OUTLIER_SIGMA] if outlier else theta[at.NOISE_SIGMA]
    return activity * sigma * sigma + half_width * half_width / 3 + _LEAST_NOISE


@inlined
def first_covariance(theta: Doubles, half_width: float) -> Triple:
    """The value starts at the first observation, and the trend from its diffusion's stationary law, or else at 0."""
    reversion = theta[at.TREND_REVERSION]
    trend = theta[at.TREND_SIGMA] ** 2 / (2 * reversion) if reversion > 0 else 0.0
    return noise_variance(theta, False, 1.0, half_width), 0.0, trend


@inlined
def shift(flow: Triple, level: float, move: float) -> float:
    """Added to the value's mean: the pull of the anchor from `level` away, less the move to the new observation."""
    return (flow[0] - 1) * level - move


@inlined
def predicted_mean(flow: Triple, mean: Pair, offset: float) -> Pair:
    return flow[0] * mean[0] + flow[1] * mean[1] + offset, flow[2] * mean[1]


@inlined
def observed(mean: Pair, covariance: Triple, noise: float) -> tuple[Pair, Triple]:
    """The Kalman update. The value is measured from the observation, so the innovation is minus its mean."""
    inverse = 1 / (covariance[0] + noise)
    kept = noise * inverse
    gain = covariance[1] * inverse
    trend_variance = max(covariance[2] - gain * covariance[1], 0.0)
    return (kept * mean[0], mean[1] - gain * mean[0]), (kept * covariance[0], kept * covariance[1], trend_variance)
