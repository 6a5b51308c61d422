"""A Markov chain of regimes that is summed out exactly, one chain per particle.

`probabilities` has a row per regime. `moves` has a row for each p_i_j with i != j, ordered by i and then j.
"""

from typing import Any

import numpy as np

from tickwise.models.parameter import ModelParameter
from tickwise.numerics.elementary import BITS_PER_NAT, at_least, bare_exp2, log32
from tickwise.numerics.jit import Doubles, Flags, Floats, f32, f64, inlined, kernel, summing_kernel
from tickwise.schema.priors import Beta

# No regime is ever ruled out, so a chain whose every open regime is refuted by the data can still recover.
# The floors also keep products clear of subnormal numbers.
_LEAST_PROBABILITY = 1e-15
_LEAST_BITS = -72.0


@inlined
def advance_into(result: Floats, moves: Floats, probabilities: Floats) -> None:
    regimes, count = probabilities.shape
    for regime in range(regimes):
        for i in range(count):
            result[regime, i] = probabilities[regime, i]
    for source in range(regimes):
        for target in range(source + 1, regimes):
            forth, back = moves[source * (regimes - 1) + target - 1], moves[target * (regimes - 1) + source]
            for i in range(count):
                flow = probabilities[source, i] * forth[i] - probabilities[target, i] * back[i]
                result[source, i] -= flow
                result[target, i] += flow


@kernel
def advance(moves: Floats, probabilities: Floats) -> Floats:
    """The regime probabilities one step on."""
    result = np.empty_like(probabilities)
    advance_into(result, moves, probabilities)
    for regime in range(len(result)):
        for i in range(result.shape[1]):
            result[regime, i] = max(result[regime, i], f32(0))
    return result


@inlined
def condition(probabilities: Floats, log_densities: Floats, totals: Floats, log_evidence: Floats) -> None:
    """Bayes' rule in place. It fills `log_evidence` with the observation's log density, and `totals` is scratch."""
    regimes, count = probabilities.shape
    for i in range(count):
        log_evidence[i], totals[i] = log_densities[0, i], f32(0)
    for regime in range(1, regimes):
        for i in range(count):
            log_evidence[i] = max(log_evidence[i], log_densities[regime, i])
    for regime in range(regimes):
        for i in range(count):
            bits = at_least((log_densities[regime, i] - log_evidence[i]) * f32(BITS_PER_NAT), f32(_LEAST_BITS))
            joint = at_least(probabilities[regime, i], f32(_LEAST_PROBABILITY)) * bare_exp2(bits)
            probabilities[regime, i] = joint
            totals[i] += joint
    for i in range(count):
        log_evidence[i] += log32(totals[i])
    for regime in range(regimes):
        for i in range(count):
            probabilities[regime, i] /= totals[i]


@kernel
def stationary(moves: Floats, regimes: int) -> Floats:
    """By state reduction (Grassmann, Taksar and Heyman), which never subtracts, so rare moves lose no accuracy."""
    result = np.empty((regimes, moves.shape[1]), np.float32)
    matrix = np.zeros((regimes, regimes))
    law = np.empty(regimes)
    for i in range(moves.shape[1]):
        row = 0
        for source in range(regimes):
            for target in range(regimes):
                if source != target:
                    matrix[source, target] = max(f64(moves[row, i]), _LEAST_PROBABILITY)
                    row += 1
        for last in range(regimes - 1, 0, -1):
            leaving = matrix[last, :last].sum()
            for source in range(last):
                matrix[source, last] /= leaving
                for target in range(last):
                    matrix[source, target] += matrix[source, last] * matrix[last, target]
        for target in range(regimes):
            law[target] = 1.0 if target == 0 else 0.0
            for source in range(target):
                law[target] += law[source] * matrix[source, target]
        for regime in range(regimes):
            result[regime, i] = law[regime] / law.sum()
    return result


@kernel
def rule_out_excess_moves(admitted: Flags, moves: Floats, regimes: int) -> None:
    """Clears `admitted` where the moves out of some regime add up to more than 1."""
    count = len(admitted)
    leaving = np.empty(count, np.float32)
    for source in range(regimes):
        leaving[:] = 0
        for row in range(source * (regimes - 1), (source + 1) * (regimes - 1)):
            for i in range(count):
                leaving[i] += moves[row, i]
        for i in range(count):
            admitted[i] &= leaving[i] <= f32(1 + 2e-7)


@kernel
def draw_regimes(probabilities: Floats, uniforms: Doubles) -> Floats:
    """Probabilities that are 1 for the drawn regime."""
    regimes, count = probabilities.shape
    known = np.empty_like(probabilities)
    left = np.empty(count, np.float32)
    for i in range(count):
        left[i] = uniforms[i]
    for regime in range(regimes):
        rest = f32(2) if regime == regimes - 1 else f32(0)
        for i in range(count):
            after = left[i] - probabilities[regime, i] - rest
            known[regime, i] = f32((left[i] >= 0) & (after < 0))
            left[i] = after
    return known


def log_move(moves: Floats, previous: Floats, known: Floats) -> Floats:
    """The log probability of reaching a drawn regime."""
    return np.log(np.maximum((advance(moves, previous) * known).sum(axis=0), 1e-30))


def look_back(moves: Floats, filtered: Floats, later: Floats) -> Floats:
    """The probabilities given all observations, from the filtered ones and the next step's given them all."""
    ratios = later / np.maximum(advance(moves, filtered), _LEAST_PROBABILITY)
    regimes = len(filtered)
    factors = ratios.copy()
    for row, (source, target) in enumerate(_pairs(regimes)):
        factors[source] += moves[row] * (ratios[target] - ratios[source])
    joint = np.maximum(filtered * factors, 1e-30)
    return joint / joint.sum(axis=0)


def matrices(moves: Any, regimes: int) -> Any:
    """The transition matrices, by source, target and particle."""
    result = np.tile(np.eye(regimes, dtype=moves.dtype)[:, :, None], moves.shape[1])
    for row, (source, target) in enumerate(_pairs(regimes)):
        result[source, target] = moves[row]
        result[source, source] -= moves[row]
    return np.maximum(result, 0)


@summing_kernel
def shares(joint: Floats) -> Doubles:
    """Each regime's probability, from its products with the particles' weights."""
    sums = np.zeros(len(joint))
    whole = 0.0
    for row in range(len(joint)):
        total = 0.0
        for i in range(joint.shape[1]):
            total += f64(joint[row, i])
        sums[row] = max(total, 0.0)
        whole += sums[row]
    for row in range(len(joint)):
        sums[row] /= whole
    return sums


@kernel
def weighted(probabilities: Floats, weights: Floats) -> Floats:
    joint = np.empty_like(probabilities)
    for regime in range(len(joint)):
        for i in range(len(weights)):
            joint[regime, i] = probabilities[regime, i] * weights[i]
    return joint


def _pairs(regimes: int) -> list[tuple[int, int]]:
    return [(source, target) for source in range(regimes) for target in range(regimes) if source != target]


def move_parameters(regimes: int, stay: int) -> list[ModelParameter]:
    """A priori a regime lasts about `stay` steps, whatever their number."""
    return [
        ModelParameter(
            f"p_{source}_{target}",
            f"The probability of moving from regime {source} to regime {target} in one step.",
            Beta(a=1, b=(stay - 1) * (regimes - 1)),
            example=(0.01 if target > source else 0.02) / (regimes - 1),
            low=0.0,
            high=1.0,
        )
        for source, target in _pairs(regimes)
    ]


@kernel
def rising(rows: Floats) -> Flags:
    result = np.ones(rows.shape[1], np.bool_)
    for row in range(1, len(rows)):
        for i in range(len(result)):
            result[i] &= rows[row - 1, i] <= rows[row, i]
    return result
