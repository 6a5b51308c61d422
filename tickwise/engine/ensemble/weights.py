"""How an ensemble weighs its members."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from tickwise.numerics.jit import Doubles, kernel
from tickwise.numerics.stepwise import Stepwise, total

# No weight falls below this, so that a member comes back soon after the market starts to suit it.
_LEAST = 1e-4


def shares(weights: Mapping[str, Stepwise], names: Iterable[str]) -> dict[str, Stepwise]:
    """The weights of some of the members, made to add up to 1."""
    own = {name: weights[name] for name in names}
    whole = total(own.values())
    return {name: weight / whole for name, weight in own.items()}


@kernel
def weigh_steps(
    weights: Doubles, usual: Doubles, scores: Doubles, pits: Doubles, forgetting: float
) -> tuple[Doubles, Doubles]:
    """`scores` and `pits` are (members, steps), with NaN for a member that gave no log predictive density.

    Returns the weights after each step, (members, steps), and the mixture's own score and PIT, (2, steps).
    """
    later = np.empty(scores.shape)
    mixed = np.empty((2, scores.shape[1]))
    weights = weights.copy()
    for t in range(scores.shape[1]):
        mixed[0, t], mixed[1, t] = _mix(weights, scores, pits, t)
        # Bayes' rule, and then a pull towards the usual weights. A member with no score keeps its place.
        for member in range(len(weights)):
            gain = 1.0 if math.isnan(scores[member, t]) else math.exp(scores[member, t] - mixed[0, t])
            weights[member] = usual[member] * (weights[member] / usual[member] * gain) ** forgetting
        _normalise(weights, _LEAST)
        _normalise(weights, 0.0)
        for member in range(len(weights)):
            later[member, t] = weights[member]
    return later, mixed


@kernel
def _mix(weights: Doubles, scores: Doubles, pits: Doubles, t: int) -> tuple[float, float]:
    peak = -math.inf
    for member in range(len(weights)):
        peak = scores[member, t] if scores[member, t] > peak else peak
    whole = density = pit = 0.0
    for member in range(len(weights)):
        if not math.isnan(scores[member, t]):
            whole += weights[member]
            density += weights[member] * math.exp(scores[member, t] - peak)
            pit += weights[member] * pits[member, t]
    return peak + math.log(density / whole), min(pit / whole, 1.0)


@kernel
def _normalise(weights: Doubles, least: float) -> None:
    whole = 0.0
    for weight in weights:
        whole += weight
    for member in range(len(weights)):
        weights[member] = max(weights[member] / whole, least)
