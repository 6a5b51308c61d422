"""The recursion of `two-factor-candles`, and its likelihood, for many sets of parameters side by side.

It is `two-factor`'s, in which a bar's size moves both factors. There the size comes from the return alone. Here most of
it comes from the bar's measure of its own variance, if it has one that can be believed. Both kinds of size are 0 on
average, so the same parameters serve a bar with a measure and a bar without.

`theta` and a state start with the rows that `kernels.py` gives a rule and a state. `extras` are in `CANDLE`'s order.
"""

import math

import numpy as np

from tickwise.models.garch import kernels
from tickwise.models.garch.kernels import ALPHA, BETA, FAST, GAMMA, OMEGA, SLOW, SLOW_ALPHA, SLOW_BETA
from tickwise.models.log_variance import held
from tickwise.numerics.elementary import clamp
from tickwise.numerics.jit import Doubles, Floats, Indices, f32, f64, i64, inlined, kernel

MEASURE_WEIGHT, MEASURE_SCALE, VOLUME_WEIGHT, NU, SKEW = range(kernels.RULE_ROWS, kernels.RULE_ROWS + 5)
# The moving mean of the log volume, and how far the latest lay from it.
USUAL_VOLUME, LAST_EXCESS, STATE_ROWS = range(kernels.STATE_ROWS, kernels.STATE_ROWS + 3)
_OPEN, _HIGH, _LOW, _VOLUME, _REALIZED_VARIANCE, _EXTRAS = range(6)

# One squared gap is a far noisier guide than a whole session's range, so it counts for less than its variance.
_GAP_WEIGHT = 0.35
_BODY_WEIGHT = 2 * math.log(2) - 1
# A measure's ratio to the forecast variance levels off near this. The gain then gives the root of that ratio about the
# spread of a return's size, so that one alpha suits both.
_DAMPING = 50.0
_GAIN = 5.0
# A measure is half believed at this many times the forecast variance and the squared return together, as after a bad
# print; and where the squared return is this many times the measure, as when that is in other units.
_TOO_LARGE = 20.0
_TOO_SMALL = 50.0
# Without this, a return near 0 would vouch for a measure however small.
_LEAST_SQUARE = 0.1

_VOLUME_RATE = 0.1
_LARGEST_EXCESS = 1.5
# Two log volumes in a row that are this far to one side of their mean show that the unit has changed.
_NEW_UNIT = 3.0
# No log volume is near this, so the first is taken as a change of unit.
_NO_VOLUME = -1e4


@kernel
def first_state(theta: Floats) -> Floats:
    shared = kernels.first_state(i64(kernels.TWO_FACTOR), theta)
    state = np.empty((STATE_ROWS, theta.shape[1]), np.float32)
    for row in range(len(shared)):
        for i in range(state.shape[1]):
            state[row, i] = shared[row, i]
    for i in range(state.shape[1]):
        state[USUAL_VOLUME, i] = f32(_NO_VOLUME)
        state[LAST_EXCESS, i] = f32(-_NO_VOLUME)
    return state


@inlined
def measure_of(value: float, extras: Doubles) -> float:
    """A bar's own estimate of the variance of its return, `value`. It is 0 if the bar has none.

    A range gives the estimate of Garman and Klass, "On the Estimation of Security Price Volatilities from Historical
    Data". With no open, the bar is taken to start at the last close, which is also what a stale open says.
    """
    has_open = not math.isnan(extras[_OPEN])
    gap = extras[_OPEN] if has_open else 0.0
    total = 0.0
    count = 0
    if extras[_HIGH] > extras[_LOW]:
        span = max(extras[_HIGH], gap, value) - min(extras[_LOW], gap, value)
        total += 0.5 * span * span - _BODY_WEIGHT * (value - gap) * (value - gap)
        count += 1
    if extras[_REALIZED_VARIANCE] > 0:
        total += extras[_REALIZED_VARIANCE]
        count += 1
    return total / count + _GAP_WEIGHT * gap * gap if count else 0.0


@inlined
def _fill_return_sizes(theta: Floats, damped: Floats, sizes: Floats) -> None:
    """The damped shock's square, less its mean under t noise. A curve fitted to that mean is within 0.02 of it."""
    for i in range(len(sizes)):
        excess = theta[NU, i] - f32(2)
        sizes[i] = damped[i] * damped[i] - f32(1.036) * excess / (excess + f32(0.37))


@inlined
def _fill_ratios(theta: Floats, inverses: Floats, measure: float, ratios: Floats) -> None:
    """Of the measure to the forecast variance."""
    for i in range(len(ratios)):
        ratio = measure * inverses[i] * inverses[i] * theta[MEASURE_SCALE, i]
        ratios[i] = clamp(ratio, f32(1e-12), f32(1e30))


@inlined
def _fill_shares(theta: Floats, shocks: Floats, ratios: Floats, shares: Floats) -> None:
    """The measure's share in the bar's size."""
    for i in range(len(shares)):
        square = shocks[i] * shocks[i]
        over = ratios[i] / (f32(_TOO_LARGE) * (f32(1) + square))
        under = (square + f32(_LEAST_SQUARE)) / (f32(_TOO_SMALL) * ratios[i])
        shares[i] = theta[MEASURE_WEIGHT, i] / (f32(1) + over * over + under * under)


@inlined
def _blend_in_measure(ratios: Floats, shares: Floats, sizes: Floats) -> None:
    for i in range(len(sizes)):
        root = np.sqrt(f32(_DAMPING + 1) * ratios[i] / (f32(_DAMPING) + ratios[i]))
        sizes[i] += shares[i] * (f32(_GAIN) * (root - f32(1)) - sizes[i])


@inlined
def _move_factors(theta: Floats, state: Floats, damped: Floats, sizes: Floats) -> None:
    fast = state[FAST]
    slow = state[SLOW]
    for i in range(len(sizes)):
        fast[i] = theta[BETA, i] * fast[i] + theta[ALPHA, i] * sizes[i] + theta[GAMMA, i] * damped[i]
    for i in range(len(sizes)):
        slow[i] = theta[SLOW_BETA, i] * slow[i] + theta[SLOW_ALPHA, i] * sizes[i]
    for i in range(len(sizes)):
        state[kernels.NEXT_LOG_VARIANCE, i] = held(theta[OMEGA, i] + fast[i] + slow[i])


@inlined
def _answer_volume(theta: Floats, state: Floats, log_volume: float, excesses: Floats) -> None:
    """Unusual volume moves the next variance alone, and neither factor."""
    usual = state[USUAL_VOLUME]
    last = state[LAST_EXCESS]
    later = state[kernels.NEXT_LOG_VARIANCE]
    for i in range(len(usual)):
        excess = log_volume - usual[i]
        new_unit = (min(excess, last[i]) > f32(_NEW_UNIT)) | (max(excess, last[i]) < f32(-_NEW_UNIT))
        last[i] = f32(0) if new_unit else excess
        excesses[i] = clamp(last[i], f32(-_LARGEST_EXCESS), f32(_LARGEST_EXCESS))
        usual[i] = log_volume if new_unit else usual[i] + f32(_VOLUME_RATE) * excesses[i]
    for i in range(len(later)):
        later[i] = held(later[i] + theta[VOLUME_WEIGHT, i] * excesses[i])


@inlined
def _recur(theta: Floats, state: Floats, inverses: Floats, value: float, extras: Doubles, work: Floats) -> None:
    """Works out the next return's law from this bar. A bar with no return has the average effect, which is none."""
    shocks, sizes, ratios, shares = work[0], work[1], work[2], work[3]
    is_candle = len(extras) == _EXTRAS and not math.isnan(value)
    if math.isnan(value):
        for i in range(len(shocks)):
            shocks[i] = sizes[i] = f32(0)
    else:
        for i in range(len(shocks)):
            shocks[i] = (f32(value) - state[kernels.MEAN, i]) * inverses[i]
        measure = f32(measure_of(value, extras) if is_candle else 0.0)
        if measure > 0:
            _fill_ratios(theta, inverses, measure, ratios)
            _fill_shares(theta, shocks, ratios, shares)
        kernels.damp(shocks)
        _fill_return_sizes(theta, shocks, sizes)
        if measure > 0:
            _blend_in_measure(ratios, shares, sizes)
    _move_factors(theta, state, shocks, sizes)
    if is_candle and 0 < extras[_VOLUME] < math.inf:
        _answer_volume(theta, state, f32(math.log(extras[_VOLUME])), sizes)
    kernels.set_next_mean(theta, state, shocks)


@kernel
def forward(theta: Floats, start: Floats, values: Doubles, halves: Doubles, extras: Doubles) -> tuple[Floats, Doubles]:
    """The state after the bars, and the log likelihood of their returns."""
    terms = kernels.terms_of(theta[NU], theta[SKEW])
    state = start.copy()
    count = start.shape[1]
    inverses = np.empty(count, np.float32)
    logs = np.empty(count, np.float32)
    work = np.empty((4, count), np.float32)
    totals = np.zeros(count)
    for t in range(len(values)):
        kernels.turn(state, inverses)
        if not math.isnan(values[t]):
            kernels.score(terms, state, inverses, f32(values[t]), f32(halves[t]), logs)
            for i in range(count):
                totals[i] += f64(logs[i])
        _recur(theta, state, inverses, values[t], extras[t], work)
    return state, totals


@kernel
def step(
    layout: Indices, theta: Floats, state: Floats, value: float, half_width: float, extras: Doubles, seed: int, seq: int
) -> tuple[Floats, Floats]:
    """`forward` for one bar, in the form that `TickKernels` asks for."""
    later, totals = forward(theta, state, np.full(1, value), np.full(1, half_width), extras.reshape(1, len(extras)))
    logs = np.empty(len(totals), np.float32)
    for i in range(len(logs)):
        logs[i] = f32(totals[i])
    return later, logs


@kernel
def after_shocks(theta: Floats, start: Floats, shocks: Floats) -> Floats:
    """The state after a bar with only a close, in which each column has a shock of its own. It writes over them."""
    state = start.copy()
    sizes = np.empty_like(shocks)
    kernels.turn(state, sizes)
    kernels.damp(shocks)
    _fill_return_sizes(theta, shocks, sizes)
    _move_factors(theta, state, shocks, sizes)
    kernels.set_next_mean(theta, state, shocks)
    return state
