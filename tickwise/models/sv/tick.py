"""A tick's kernels, as `TickKernels` asks for them. `layout` is the kind of noise and the number of regimes."""

import math
from typing import Any

import numpy as np

from tickwise.models import markov
from tickwise.models.interfaces.compiled import TickKernels
from tickwise.models.sv import forecast, particles
from tickwise.models.sv import layout as at
from tickwise.models.sv.noise import log_densities, noise_terms
from tickwise.numerics.elementary import bare_exp32, clamp
from tickwise.numerics.jit import Doubles, Flags, Floats, Indices, f32, f64, i64, kernel, summing_kernel
from tickwise.numerics.summaries import summary_and

# numba would compile a callee once more for a literal True or False.
_flag: Any = np.bool_


@kernel
def _own(layout: Indices, theta: Floats) -> Floats:
    """The rows after sigma."""
    return theta[at.phi_row(layout[0], layout[1]) + 2 :]


@kernel
def observe(layout: Indices, theta: Floats, state: Floats, value: float, half_width: float) -> Floats:
    """Notes the observation in a new state, in place, and gives its log likelihood."""
    noise = i64(layout[0])
    count = theta.shape[1]
    if math.isnan(value):
        return np.zeros(count, np.float32)
    logs = log_densities(noise, noise_terms(noise, _own(layout, theta)), state[0], value, half_width)
    for i in range(count if noise == at.JUMPS else 0):
        state[at.JUMP, i] = bare_exp32(clamp(logs[1, i] - logs[0, i], f32(-80), f32(0)))
    for i in range(count if noise == at.LEVERAGE else 0):
        state[at.LAST_RETURN, i] = f32(value)
        state[at.SEEN, i] = f32(1)
    return logs[0]


@kernel
def step(
    layout: Indices, theta: Floats, state: Floats, value: float, half_width: float, extras: Doubles, seed: int, seq: int
) -> tuple[Floats, Floats]:
    later = particles.propagate(i64(layout[0]), i64(layout[1]), theta, state, seed, seq, _flag(True))
    return later, observe(layout, theta, later, value, half_width)


@kernel
def look_ahead(
    layout: Indices, theta: Floats, state: Floats, value: float, half_width: float, extras: Doubles, seed: int, seq: int
) -> tuple[Floats, Floats]:
    """Averages over two log variances. At the expected one alone, a large return would seem far too unlikely."""
    noise = i64(layout[0])
    terms = noise_terms(noise, _own(layout, theta))
    pair = particles.likely_pair(noise, i64(layout[1]), theta, state)
    below = log_densities(noise, terms, pair[0], value, half_width)
    above = log_densities(noise, terms, pair[1], value, half_width)
    return state, particles.log_means(below[0], above[0])


@kernel
def admissible(layout: Indices, theta: Floats) -> Flags:
    """The mixture's means rise, or else the regimes' levels do."""
    regimes = i64(layout[1])
    admitted = markov.rising(theta[2:4] if layout[0] == at.MIXTURE else theta[:regimes])
    if regimes > 1:
        markov.rule_out_excess_moves(admitted, _own(layout, theta), regimes)
    return admitted


@kernel
def predict(
    layout: Indices, theta: Floats, state: Floats, weights: Floats, seed: int, seq: int
) -> tuple[Floats, float, float, Doubles]:
    noise = i64(layout[0])
    own = _own(layout, theta)
    later = particles.propagate(noise, i64(layout[1]), theta, state, seed, seq, _flag(False))
    components, mean, sd = forecast.return_law(noise, own, later[0], weights)
    if layout[1] == 1:
        return components, mean, sd, np.empty(0)
    return components, mean, sd, markov.shares(markov.weighted(markov.advance(own, state[at.FIRST_REGIME :]), weights))


@summing_kernel
def _chance_of_jump(state: Floats, weights: Floats) -> Doubles:
    total = 0.0
    for i in range(len(weights)):
        total += f64(state[at.JUMP, i] * weights[i])
    return np.full(1, min(total, 1.0))


@kernel
def describe(layout: Indices, theta: Floats, state: Floats, weights: Floats) -> Doubles:
    """After the volatility comes the chance of a jump, or that of each regime, or nothing."""
    others = np.empty(0)
    if layout[0] == at.JUMPS:
        others = _chance_of_jump(state, weights)
    elif layout[1] > 1:
        others = markov.shares(markov.weighted(state[at.FIRST_REGIME :], weights))
    return summary_and(forecast.volatilities(i64(layout[0]), _own(layout, theta), state[0]), weights, others)


KERNELS = TickKernels(step, look_ahead, admissible, predict, describe)
