"""The exact filter. It holds the probability of each regime and age, at a cost of their product for each step.

`masses` and `hazards` are by regime, age and particle. The last age stands for all older ones too, and `excess` is its
mass times how much older they are on average.
"""

import numpy as np

from tickwise.models.markov import condition
from tickwise.numerics.distributions import (
    normal_log_cell,
    normal_log_density,
    t_log_cell,
    t_log_constant,
    t_log_density,
)
from tickwise.numerics.elementary import clamp, log32
from tickwise.numerics.jit import Doubles, Floats, f32, inlined, inner_kernel, kernel
from tickwise.numerics.lanes import aligned_zeros

# No regime is ever ruled out, and no mass is left to become subnormal.
_LEAST_ENTRY = 1e-14
_LEAST_MASS = 1e-20


@kernel
def log_densities(
    intercepts: Floats, slopes: Floats, sigmas: Floats, nus: Floats, before: float, level: float, half_width: float
) -> Floats:
    """Of a level, in each regime."""
    logs = np.empty_like(sigmas)
    heavy = np.isfinite(nus[0, 0])
    half = f32(half_width)
    regimes, count = sigmas.shape
    for k in range(regimes):
        row = logs[k]
        scales = sigmas[k]
        for i in range(count):
            # Measured from the level before, so that a level far from the centre costs no precision.
            residual = f32(level - before) - intercepts[k, i] + (f32(1) - slopes[k, i]) * f32(before)
            row[i] = clamp(abs(residual) / scales[i], f32(0), f32(1e15))
        for i in range(count if not heavy and half == 0 else 0):
            row[i] = normal_log_density(row[i]) - log32(scales[i])
        for i in range(count if not heavy and half > 0 else 0):
            row[i] = normal_log_cell(row[i], half / scales[i]) - log32(scales[i])
        for i in range(count if heavy and half == 0 else 0):
            row[i] = t_log_density(row[i], nus[k, i], t_log_constant(nus[k, i])) - log32(scales[i])
        for i in range(count if heavy and half > 0 else 0):
            row[i] = t_log_cell(row[i], half / scales[i], nus[k, i], t_log_constant(nus[k, i])) - log32(scales[i])
    return logs


@inlined
def _kept(mass: float, hazard: float, factor: float) -> float:
    kept = (mass - mass * hazard) * factor
    return kept if kept > f32(_LEAST_MASS) else f32(0)


@inner_kernel
def _age(masses: Floats, hazards: Floats, factors: Floats, later: Floats, leaving: Floats, staying: Floats) -> None:
    """Scales one regime's masses by the factors, and writes them one age on. Sums what leaves and what stays.

    In place it would not vectorise, because the compiler tests the whole arrays for overlap and not their rows.
    """
    last = len(masses) - 1
    count = len(factors)
    for i in range(count):
        leaving[i] = 0
        staying[i] = 0
        later[0, i] = 0
    for age in range(last + 1):
        for i in range(count):
            gone = masses[age, i] * hazards[age, i]
            leaving[i], staying[i] = leaving[i] + gone, staying[i] + (masses[age, i] - gone)
        for i in range(count if age < last else 0):
            later[age + 1, i] = _kept(masses[age, i], hazards[age, i], factors[i])
    for i in range(count):
        later[last, i] += _kept(masses[last, i], hazards[last, i], factors[i])
    for i in range(count):
        leaving[i], staying[i] = leaving[i] * factors[i], staying[i] * factors[i]


@kernel
def advance(masses: Floats, hazards: Floats, matrices: Floats, factors: Floats, later: Floats) -> Floats:
    """Writes the masses one step on, after scaling each regime by its factors. Returns the regimes' probabilities."""
    regimes, _, count = masses.shape
    work = aligned_zeros((2 * regimes + 1) * count).reshape(-1, count)
    shares, leaving, entering = work[:regimes], work[regimes:], work[-1]
    for k in range(regimes):
        _age(masses[k], hazards[k], factors[k], later[k], leaving[k], shares[k])
    for k in range(regimes):
        entering[:] = _LEAST_ENTRY
        for source in range(regimes):
            for i in range(count):
                entering[i] += leaving[source, i] * matrices[source, k, i]
        for i in range(count):
            later[k, 0, i], shares[k, i] = later[k, 0, i] + entering[i], shares[k, i] + entering[i]
    return shares


@kernel
def forward(
    masses: Floats, excess: Floats, hazards: Floats, matrices: Floats, noise: Floats, steps: Doubles
) -> Doubles:
    """Filters in place, and returns the log likelihood.

    `noise` stacks the intercepts, slopes, sigmas and nus. `steps` has a row for each: the level before, the level
    or else NaN, and half its cell.
    """
    regimes, ages, count = masses.shape
    factors = np.ones((regimes, count), np.float32)
    scratch = np.empty((2, count), np.float32)
    now = masses
    later = aligned_zeros(masses.size).reshape(masses.shape)
    log_likelihood = np.zeros(count)
    for t in range(len(steps)):
        for k in range(regimes):
            for i in range(count):
                excess[k, i] = _kept(excess[k, i] + now[k, ages - 1, i], hazards[k, ages - 1, i], factors[k, i])
        shares = advance(now, hazards, matrices, factors, later)
        now, later, factors = later, now, shares.copy()
        if not np.isnan(steps[t, 1]):
            logs = log_densities(noise[0], noise[1], noise[2], noise[3], steps[t, 0], steps[t, 1], steps[t, 2])
            condition(factors, logs, scratch[0], scratch[1])
            for i in range(count):
                log_likelihood[i] += scratch[1, i]
        # Bayes' rule scales all of a regime's ages alike, so it waits for the next pass over them.
        for k in range(regimes):
            for i in range(count):
                factors[k, i] /= shares[k, i]
    for k in range(regimes):
        for i in range(count):
            excess[k, i] *= factors[k, i]
        for age in range(ages):
            for i in range(count):
                now[k, age, i] *= factors[k, i]
        for age in range(ages if len(steps) % 2 else 0):
            for i in range(count):
                masses[k, age, i] = now[k, age, i]
    return log_likelihood


def stationary(hazards: Floats, visits: Floats) -> tuple[Floats, Floats]:
    """The masses and the excess in the long run. `visits` is each regime's share of the stays."""
    masses = np.ones(hazards.shape)
    tail = np.maximum(hazards[:, -1], 1e-7).astype(np.float64)
    np.cumprod(1 - hazards[:, :-1], axis=1, dtype=np.float64, out=masses[:, 1:])
    masses[:, -1] /= tail
    masses *= visits[:, None]
    masses /= masses.sum(axis=(0, 1))
    masses[masses < _LEAST_MASS] = 0
    return masses.astype(np.float32), (masses[:, -1] * (1 / tail - 1)).astype(np.float32)


def look_back(filtered: Floats, later: Floats, hazards: Floats, matrices: Floats) -> Floats:
    """The masses given all levels, from the filtered ones and the next step's given them all."""
    ahead = np.empty_like(filtered)
    advance(filtered, hazards, matrices, np.ones_like(filtered[:, 0]), ahead)
    ratios = later / np.maximum(ahead, _LEAST_MASS)
    older = np.concatenate([ratios[:, 1:], ratios[:, -1:]], axis=1)
    joint = filtered * ((1 - hazards) * older + hazards * np.einsum("kjn,jn->kn", matrices, ratios[:, 0])[:, None])
    return joint / np.maximum(joint.sum(axis=(0, 1)), 1e-30)
