"""Newton's method by finite differences, for functions that are cheapest when given many points at once."""

import itertools
from collections.abc import Callable

import numpy as np

from tickwise.numerics.jit import Doubles
from tickwise.offline.moves import RULED_OUT

Objective = Callable[[Doubles], Doubles]
"""A value for each column."""

_LENGTHS = np.array([0, 0.03, 0.1, 0.3, 0.6, 1, 2])
_LONGEST_STEP = 20.0
_SHRINKINGS = 4


def slopes(objective: Objective, point: Doubles, basis: Doubles) -> tuple[Doubles, Doubles] | None:
    """The gradient and minus the Hessian, along the basis's columns. None at the very edge of what is allowed."""
    size = len(point)
    pairs = list(itertools.combinations(range(size), 2))
    unit = np.eye(size)
    ways = np.column_stack([unit, *(unit[first] + unit[second] for first, second in pairs)])
    for shrink in 0.25 ** np.arange(_SHRINKINGS):
        steps = shrink * basis @ ways
        values = objective(point[:, None] + np.column_stack([np.zeros(size), steps, -steps]))
        if values.min() > RULED_OUT / 2:
            ahead, behind = values[1:].reshape(2, -1) - values[0]
            bends = -(ahead + behind) / shrink**2
            information = np.diag(bends[:size])
            for (first, second), bend in zip(pairs, bends[size:], strict=True):
                information[first, second] = information[second, first] = (bend - bends[first] - bends[second]) / 2
            return (ahead - behind)[:size] / (2 * shrink), information
    return None


def climb(objective: Objective, point: Doubles, basis: Doubles) -> tuple[Doubles, float]:
    """One step that does not go down, and what it gained."""
    found = slopes(objective, point, basis)
    if found is None:
        return point, 0.0
    bends, axes = np.linalg.eigh(found[1])
    pulls = axes.T @ found[0]
    # Where the surface is flat or curves up, the step is cut to a fixed length.
    step = basis @ axes @ (pulls / np.maximum(np.abs(bends), np.abs(pulls) / _LONGEST_STEP + 1e-12))
    candidates = point[:, None] + step[:, None] * _LENGTHS
    values = objective(candidates)
    return candidates[:, values.argmax()], float(values.max() - values[0])
