"""Mixtures of whole laws, as an ensemble needs. Each law has a weight, and a unit that its values are multiplied by."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tickwise.numerics.empirical import Empirical
from tickwise.numerics.jit import Doubles, Floats, f32, inlined, kernel
from tickwise.numerics.mixture import LOCATION, NU, SCALE, SKEW, VECTOR, WEIGHT, Family, Mixture
from tickwise.numerics.summaries import NORMAL_Q95

_POINTS = 16_384
# A component this light cannot move the most extreme quantile that a spec may ask for.
_LIGHTEST = 1e-10


def blend(laws: Sequence[Any], weights: Sequence[float], units: Sequence[float]) -> Mixture | Empirical:
    """Exact for mixtures of normal and t components. Other laws are pooled through their quantiles."""
    parts = list(zip(laws, weights, units, strict=True))
    mean = sum(weight * unit * law.mean for law, weight, unit in parts)
    sd = math.sqrt(sum(weight * ((unit * law.sd) ** 2 + (unit * law.mean - mean) ** 2) for law, weight, unit in parts))
    if not all(isinstance(law, Mixture) and law.family <= Family.TWO_PIECE_T for law in laws):
        points = [unit * _quantiles(law, round(weight * _POINTS / 2)) for law, weight, unit in parts]
        return Empirical(np.sort(np.concatenate(points)), mean, sd)
    table = np.zeros((SKEW + 1, sum(law.components.shape[1] for law in laws) + VECTOR), np.float32)
    count = 0
    table[SCALE : NU + 1] = 3
    for law, weight, unit in parts:
        count = _append(table, count, law.components, weight, unit)
    return Mixture(table[:, : -(-count // VECTOR) * VECTOR].copy(), mean, sd, False, family=int(Family.ANY_T))


def _quantiles(law: Any, half: int) -> Doubles:
    levels = (np.arange(half) + 0.5) / max(2 * half, 1)
    return np.concatenate([law.lower_tails(levels)[:, 0], -law.mirrored().lower_tails(levels)[:, 0]])


@kernel
def _append(table: Floats, count: int, components: Floats, weight: float, unit: float) -> int:
    for i in range(components.shape[1]):
        if weight * components[WEIGHT, i] > _LIGHTEST:
            table[WEIGHT, count], table[NU, count] = weight * components[WEIGHT, i], components[NU, i]
            table[LOCATION, count], table[SCALE, count] = unit * components[LOCATION, i], unit * components[SCALE, i]
            table[SKEW, count] = components[SKEW, i] if len(components) > SKEW else f32(0)
            count += 1
    return count


@inlined
def _share_below(logs: Doubles, weights: Doubles, x: float) -> float:
    total = 0.0
    for i in range(len(weights)):
        width = abs(logs[i, 0 if x < logs[i, 1] else 2] - logs[i, 1]) / NORMAL_Q95
        total += weights[i] * 0.5 * math.erfc((logs[i, 1] - x) / (math.sqrt(2.0) * width + 1e-12))
    return total


@kernel
def blend_summaries(summaries: Doubles, weights: Doubles) -> Doubles:
    """For a positive quantity. The moments are exact. Each law is taken as lognormal on each side of its median."""
    result = np.zeros(5)
    logs = np.empty((len(weights), 3))
    for i in range(len(weights)):
        result[0] += weights[i] * summaries[i, 0]
        for column in range(3):
            logs[i, column] = math.log(max(summaries[i, 2 + column], 1e-300))
    for i in range(len(weights)):
        result[1] += weights[i] * (summaries[i, 1] ** 2 + (summaries[i, 0] - result[0]) ** 2)
    result[1] = math.sqrt(result[1])
    for column, level in enumerate((0.05, 0.5, 0.95)):
        low = logs[:, column].min()
        high = logs[:, column].max()
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if _share_below(logs, weights, middle) < level else (low, middle)
        result[2 + column] = math.exp((low + high) / 2)
    return result
