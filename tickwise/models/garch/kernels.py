"""The recursions of the variance, and the likelihood, for many sets of parameters side by side.

`rule` has the rows below, in standardised units. `terms` is as `skewed_t` has it, with no rows for normal noise.
"""

import math

import numpy as np

from tickwise.models import skewed_t
from tickwise.models.log_variance import held
from tickwise.numerics import mixture
from tickwise.numerics.distributions import normal_log_cell, normal_log_density
from tickwise.numerics.elementary import clamp, exp32, log32
from tickwise.numerics.jit import Doubles, Floats, f32, f64, inlined, kernel, summing_kernel

# The kinds of recursion. GARCH is GJR with no gamma.
GJR, EGARCH, TWO_FACTOR = range(3)
# The rows of a rule. For two factors, OMEGA is the level, and ALPHA, GAMMA and BETA are the fast factor's.
MU, OMEGA, ALPHA, GAMMA, BETA, AR, SLOW_ALPHA, SLOW_BETA, RULE_ROWS = range(9)
# The rows of a state: the log variance and the mean of the latest return, those of the next, and the two factors.
LOG_VARIANCE, MEAN, NEXT_LOG_VARIANCE, NEXT_MEAN, FAST, SLOW, STATE_ROWS = range(7)

# A persistence of 1 has no stationary variance, so the start takes it to be this far short of 1.
LEAST_DECAY = 1e-3
# EGARCH's shock stops growing here, so that one bad print cannot set the volatility for years.
_LARGEST_SHOCK = 30.0
_MEAN_SIZE = math.sqrt(2 / math.pi)
# The two factors answer a shock as the score of a t law with about this many degrees of freedom does.
_DAMPING = 10.0


@kernel
def first_state(kind: int, rule: Floats) -> Floats:
    """At the long-run variance."""
    state = np.zeros((STATE_ROWS, rule.shape[1]), np.float32)
    for i in range(rule.shape[1]):
        x = rule[OMEGA, i]
        decay = f32(1) - rule[BETA, i]
        if kind == GJR:
            x = log32(x / max(decay - rule[ALPHA, i] - f32(0.5) * rule[GAMMA, i], f32(LEAST_DECAY)))
        elif kind == EGARCH:
            x = x / max(decay, f32(1e-6))
        state[LOG_VARIANCE, i] = state[NEXT_LOG_VARIANCE, i] = held(x)
        state[MEAN, i] = state[NEXT_MEAN, i] = rule[MU, i]
    return state


@kernel
def terms_of(nus: Floats, skews: Floats) -> Floats:
    terms = np.zeros((skewed_t.TERMS, len(nus)), np.float32)
    for i in range(len(nus)):
        terms[skewed_t.NU, i], terms[skewed_t.SKEW, i] = nus[i], skews[i]
    skewed_t.complete_terms(terms)
    return terms


@inlined
def _recur(kind: int, rule: Floats, state: Floats, shocks: Floats, seen: float) -> None:
    """Works out the next return's law from this one's shock. With `seen` 0, the shock's expected effect stands in."""
    xs = state[LOG_VARIANCE]
    later = state[NEXT_LOG_VARIANCE]
    count = len(shocks)
    omegas, alphas, gammas, betas = rule[OMEGA], rule[ALPHA], rule[GAMMA], rule[BETA]
    for i in range(count if kind == GJR else 0):
        z = shocks[i]
        square = z * z + (f32(1) - seen)
        fall = (z * z if z < f32(0) else f32(0)) + f32(0.5) * (f32(1) - seen)
        growth = min(betas[i] + alphas[i] * square + gammas[i] * fall, f32(1e19))
        later[i] = held(log32(omegas[i] + max(growth, f32(0)) * exp32(xs[i])))
    for i in range(count if kind == EGARCH else 0):
        z = clamp(shocks[i], f32(-_LARGEST_SHOCK), f32(_LARGEST_SHOCK))
        later[i] = held(omegas[i] + alphas[i] * (abs(z) - seen * f32(_MEAN_SIZE)) + gammas[i] * z + betas[i] * xs[i])
    if kind == TWO_FACTOR:
        _recur_factors(rule, state, shocks, seen)


@inlined
def _recur_factors(rule: Floats, state: Floats, shocks: Floats, seen: float) -> None:
    """Several loops, because one that touches many rows is not vectorised."""
    fast = state[FAST]
    slow = state[SLOW]
    count = len(shocks)
    damp(shocks)
    for i in range(count):
        z = shocks[i]
        fast[i] = rule[BETA, i] * fast[i] + rule[ALPHA, i] * (z * z - seen) + rule[GAMMA, i] * z
    for i in range(count):
        slow[i] = rule[SLOW_BETA, i] * slow[i] + rule[SLOW_ALPHA, i] * (shocks[i] * shocks[i] - seen)
    for i in range(count):
        state[NEXT_LOG_VARIANCE, i] = held(rule[OMEGA, i] + fast[i] + slow[i])
    set_next_mean(rule, state, shocks)


@inlined
def damp(shocks: Floats) -> None:
    for i in range(len(shocks)):
        shocks[i] *= np.sqrt(f32(_DAMPING + 3) / (f32(_DAMPING) + shocks[i] * shocks[i]))


@inlined
def set_next_mean(rule: Floats, state: Floats, shocks: Floats) -> None:
    """From the damped `shocks`, which it writes over, once the next variance is known."""
    for i in range(len(shocks)):
        shocks[i] *= exp32(f32(0.5) * state[NEXT_LOG_VARIANCE, i])
    for i in range(len(shocks)):
        state[NEXT_MEAN, i] = rule[MU, i] + rule[AR, i] * shocks[i]


@inlined
def turn(state: Floats, inverses: Floats) -> None:
    """Makes the next return the latest, and fills `inverses` with 1 over its sd."""
    for i in range(len(inverses)):
        state[MEAN, i] = state[NEXT_MEAN, i]
    for i in range(len(inverses)):
        state[LOG_VARIANCE, i] = state[NEXT_LOG_VARIANCE, i]
        inverses[i] = exp32(f32(-0.5) * state[LOG_VARIANCE, i])


@inlined
def score(terms: Floats, state: Floats, inverses: Floats, y: float, half: float, logs: Floats) -> None:
    """Fills `logs` with the log of the mean density within `half` of the latest return, y."""
    xs = state[LOG_VARIANCE]
    means = state[MEAN]
    count = len(logs)
    half = half if skewed_t.is_coarse(inverses, half) else f32(0)
    if len(terms):
        for i in range(count):
            terms[skewed_t.DRIFT, i] = means[i]
        skewed_t.fill_t_densities(terms, xs, inverses, y, half, logs)
        return
    for i in range(count if half == 0 else 0):
        logs[i] = normal_log_density((y - means[i]) * inverses[i]) - f32(0.5) * xs[i]
    for i in range(count if half > 0 else 0):
        logs[i] = normal_log_cell(abs(y - means[i]) * inverses[i], half * inverses[i]) - f32(0.5) * xs[i]


@kernel
def forward(
    kind: int, rule: Floats, terms: Floats, start: Floats, values: Doubles, halves: Doubles
) -> tuple[Floats, Doubles]:
    """The state after the values, and their log likelihood. It writes over the drift in `terms`."""
    state = start.copy()
    count = start.shape[1]
    inverses = np.empty(count, np.float32)
    logs = np.empty(count, np.float32)
    totals = np.zeros(count)
    for t in range(len(values)):
        turn(state, inverses)
        seen = not math.isnan(values[t])
        y = f32(values[t]) if seen else f32(0)
        if seen:
            score(terms, state, inverses, y, f32(halves[t]), logs)
            for i in range(count):
                totals[i] += f64(logs[i])
        for i in range(count):
            logs[i] = f32(seen) * (y - state[MEAN, i]) * inverses[i]
        _recur(kind, rule, state, logs, f32(seen))
    return state, totals


@kernel
def after_shocks(kind: int, rule: Floats, start: Floats, shocks: Floats) -> Floats:
    """The state after a step in which each column has a shock of its own. It writes over them."""
    state = start.copy()
    turn(state, np.empty_like(shocks))
    _recur(kind, rule, state, shocks, f32(1))
    return state


@kernel
def components(terms: Floats, state: Floats, weights: Floats) -> Floats:
    """The next return's law for each column, as a stack of one table. It writes over the drift in `terms`."""
    tables = np.zeros((1, mixture.SKEW + 1, len(weights)), np.float32)
    table = tables[0]
    for i in range(len(weights)):
        table[mixture.WEIGHT, i], table[mixture.NU, i] = weights[i], f32(np.inf)
    for i in range(len(weights)):
        table[mixture.LOCATION, i] = state[NEXT_MEAN, i]
        table[mixture.SCALE, i] = exp32(f32(0.5) * state[NEXT_LOG_VARIANCE, i])
    if len(terms):
        for i in range(len(weights)):
            terms[skewed_t.DRIFT, i] = state[NEXT_MEAN, i]
        skewed_t.shape_components(terms, table)
    return tables


@summing_kernel
def moments(state: Floats, weights: Floats) -> tuple[float, float]:
    """The next return's mean and sd."""
    first = 0.0
    second = 0.0
    for i in range(len(weights)):
        weight, mean = f64(weights[i]), f64(state[NEXT_MEAN, i])
        first += weight * mean
        second += weight * (mean * mean + f64(exp32(state[NEXT_LOG_VARIANCE, i])))
    return first, math.sqrt(max(second - first * first, 1e-30))
