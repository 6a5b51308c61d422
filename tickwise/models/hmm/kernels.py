"""The forward algorithm, run for many parameter values at once: the time loop is serial, the particles are not.

`theta` starts with a row of sigma for each regime, and ends with the moves. `nu_rows` gives each regime's row of
nu in it, or -1 for a normal regime.
"""

import math

import numpy as np

from tickwise.models.interfaces.compiled import TickKernels
from tickwise.models.markov import advance, advance_into, condition, rising, rule_out_excess_moves, shares, weighted
from tickwise.numerics.distributions import (
    normal_cell_is_narrow,
    normal_log_cell,
    normal_log_density,
    normal_log_narrow_cell,
    t_cell_is_narrow,
    t_log_cell,
    t_log_constant,
    t_log_density,
    t_log_narrow_cell,
)
from tickwise.numerics.elementary import log32
from tickwise.numerics.jit import Doubles, Flags, Floats, Indices, f32, f64, inlined, inner_kernel, kernel
from tickwise.numerics.mixture import merge_centred
from tickwise.numerics.summaries import summary_and

# The rows of a regime's table of terms that do not change with time.
_INVERSE, _LOG_INVERSE, _NU, _CONSTANT = range(4)


@kernel
def _moves(theta: Floats, regimes: int) -> Floats:
    return theta[len(theta) - regimes * (regimes - 1) :]


@kernel
def _regime_terms(theta: Floats, nu_rows: Indices) -> Floats:
    terms = np.empty((len(nu_rows), 4, theta.shape[1]), np.float32)
    for regime in range(len(nu_rows)):
        table = terms[regime]
        sigmas = theta[regime]
        for i in range(len(sigmas)):
            table[_INVERSE, i] = f32(1) / sigmas[i]
        for i in range(len(sigmas)):
            table[_LOG_INVERSE, i] = -log32(sigmas[i])
        if nu_rows[regime] >= 0:
            nus = theta[nu_rows[regime]]
            for i in range(len(nus)):
                table[_NU, i], table[_CONSTANT, i] = nus[i], t_log_constant(nus[i])
    return terms


@inner_kernel
def _normal_log_densities(result: Floats, table: Floats, size: float, half_width: float) -> None:
    if half_width == 0:
        for i in range(len(result)):
            result[i] = normal_log_density(size * table[_INVERSE, i]) + table[_LOG_INVERSE, i]
        return
    # Tails cost several times what a density does, so they are skipped when every cell is narrow.
    narrow = True
    for i in range(len(result)):
        z, half = size * table[_INVERSE, i], half_width * table[_INVERSE, i]
        result[i] = normal_log_narrow_cell(z, half) + table[_LOG_INVERSE, i]
        narrow &= normal_cell_is_narrow(z, half)
    if not narrow:
        for i in range(len(result)):
            z, half = size * table[_INVERSE, i], half_width * table[_INVERSE, i]
            result[i] = normal_log_cell(z, half) + table[_LOG_INVERSE, i]


@inner_kernel
def _t_log_densities(result: Floats, table: Floats, size: float, half_width: float) -> None:
    if half_width == 0:
        for i in range(len(result)):
            z = size * table[_INVERSE, i]
            result[i] = t_log_density(z, table[_NU, i], table[_CONSTANT, i]) + table[_LOG_INVERSE, i]
        return
    narrow = True
    for i in range(len(result)):
        z, half = size * table[_INVERSE, i], half_width * table[_INVERSE, i]
        result[i] = t_log_narrow_cell(z, half, table[_NU, i], table[_CONSTANT, i]) + table[_LOG_INVERSE, i]
        narrow &= t_cell_is_narrow(z, half, table[_NU, i])
    if not narrow:
        for i in range(len(result)):
            z, half = size * table[_INVERSE, i], half_width * table[_INVERSE, i]
            result[i] = t_log_cell(z, half, table[_NU, i], table[_CONSTANT, i]) + table[_LOG_INVERSE, i]


@inlined
def _fill_log_densities(result: Floats, terms: Floats, nu_rows: Indices, value: float, half_width: float) -> None:
    for regime in range(len(nu_rows)):
        if nu_rows[regime] < 0:
            _normal_log_densities(result[regime], terms[regime], f32(abs(value)), f32(half_width))
        else:
            _t_log_densities(result[regime], terms[regime], f32(abs(value)), f32(half_width))


@kernel
def log_densities(theta: Floats, nu_rows: Indices, value: float, half_width: float) -> Floats:
    """Of one observation, in each regime."""
    result = np.empty((len(nu_rows), theta.shape[1]), np.float32)
    _fill_log_densities(result, _regime_terms(theta, nu_rows), nu_rows, value, half_width)
    return result


@kernel
def forward(
    theta: Floats, nu_rows: Indices, start: Floats, values: Doubles, half_widths: Doubles
) -> tuple[Floats, Doubles]:
    """The regime probabilities after the observations, and their log likelihood. A NaN value is skipped over."""
    regimes, count = start.shape
    moves = _moves(theta, regimes)
    terms = _regime_terms(theta, nu_rows)
    current = start.copy()
    spare = np.empty_like(start)
    logs = np.empty_like(start)
    scratch = np.empty((2, count), np.float32)
    log_likelihood = np.zeros(count)
    for t in range(len(values)):
        advance_into(spare, moves, current)
        current, spare = spare, current
        if np.isnan(values[t]):
            continue
        _fill_log_densities(logs, terms, nu_rows, values[t], half_widths[t])
        condition(current, logs, scratch[0], scratch[1])
        for i in range(count):
            log_likelihood[i] += f64(scratch[1, i])
    return current, log_likelihood


@kernel
def step(
    nu_rows: Indices,
    theta: Floats,
    start: Floats,
    value: float,
    half_width: float,
    extras: Doubles,
    seed: int,
    seq: int,
) -> tuple[Floats, Floats]:
    """`forward` for one observation."""
    state = np.empty_like(start)
    log_likelihood = np.zeros(start.shape[1], np.float32)
    advance_into(state, _moves(theta, len(start)), start)
    if not np.isnan(value):
        logs = log_densities(theta, nu_rows, value, half_width)
        condition(state, logs, np.empty_like(log_likelihood), log_likelihood)
    return state, log_likelihood


@kernel
def regime_nus(theta: Floats, nu_rows: Indices) -> Floats:
    """Infinite for a normal regime."""
    nus = np.empty((len(nu_rows), theta.shape[1]), np.float32)
    for regime in range(len(nu_rows)):
        row = nu_rows[regime]
        for i in range(theta.shape[1]):
            nus[regime, i] = theta[row, i] if row >= 0 else f32(np.inf)
    return nus


@kernel
def regime_sds(theta: Floats, nu_rows: Indices) -> Floats:
    sds = np.empty((len(nu_rows), theta.shape[1]), np.float32)
    for regime in range(len(nu_rows)):
        row = nu_rows[regime]
        for i in range(theta.shape[1] if row < 0 else 0):
            sds[regime, i] = theta[regime, i]
        for i in range(0 if row < 0 else theta.shape[1]):
            sds[regime, i] = theta[regime, i] * np.sqrt(theta[row, i] / (theta[row, i] - f32(2)))
    return sds


@kernel
def admissible(nu_rows: Indices, theta: Floats) -> Flags:
    admitted = rising(regime_sds(theta, nu_rows))
    rule_out_excess_moves(admitted, _moves(theta, len(nu_rows)), len(nu_rows))
    return admitted


@kernel
def predict(
    nu_rows: Indices, theta: Floats, state: Floats, weights: Floats, seed: int, seq: int
) -> tuple[Floats, float, float, Doubles]:
    joint = weighted(advance(_moves(theta, len(state)), state), weights)
    components, variance = merge_centred(joint, theta[: len(state)], regime_nus(theta, nu_rows))
    return components, 0.0, math.sqrt(variance), shares(joint)


@kernel
def describe(nu_rows: Indices, theta: Floats, state: Floats, weights: Floats) -> Doubles:
    joint = weighted(state, weights)
    return summary_and(regime_sds(theta, nu_rows).reshape(-1), joint.reshape(-1), shares(joint))


KERNELS = TickKernels(step, step, admissible, predict, describe)
