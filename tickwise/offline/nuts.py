"""The No-U-Turn sampler of Hoffman and Gelman, with the multinomial choice of Betancourt, "A Conceptual Introduction to
Hamiltonian Monte Carlo". The mass matrix is the identity, so callers whiten their parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tickwise.numerics.jit import Doubles

Density = Callable[[Doubles], tuple[float, Doubles]]
"""A log density and its gradient. It is minus infinity, or NaN, outside the support."""

_DEEPEST = 7
_DIVERGENT = 500.0


class _Point(NamedTuple):
    position: Doubles
    momentum: Doubles
    gradient: Doubles


class _Tree(NamedTuple):
    start: _Point
    end: _Point
    """The end that it grew towards."""
    chosen: Doubles
    log_weight: float
    sound: bool


class _Trajectory:
    def __init__(self, density: Density, energy: float, generator: np.random.Generator) -> None:
        self._density = density
        self._energy = energy
        self._generator = generator
        self.acceptances: list[float] = []

    def _leap(self, point: _Point, step: float) -> _Tree:
        momentum = point.momentum + step / 2 * point.gradient
        position = point.position + step * momentum
        log_density, gradient = self._density(position)
        momentum = momentum + step / 2 * gradient
        log_weight = log_density - 0.5 * float(momentum @ momentum) + self._energy
        log_weight = log_weight if math.isfinite(log_weight) else -math.inf
        self.acceptances.append(math.exp(min(log_weight, 0)))
        reached = _Point(position, momentum, gradient)
        return _Tree(reached, reached, position, log_weight, log_weight > -_DIVERGENT)

    def grow(self, point: _Point, step: float, depth: int) -> _Tree:
        if depth == 0:
            return self._leap(point, step)
        first = self.grow(point, step, depth - 1)
        if not first.sound:
            return first
        second = self.grow(first.end, step, depth - 1)
        if not second.sound:
            return second
        log_weight = float(np.logaddexp(first.log_weight, second.log_weight))
        chosen = second if self._generator.random() < math.exp(second.log_weight - log_weight) else first
        return _Tree(first.start, second.end, chosen.chosen, log_weight, _opens(first.start, second.end, step))


def _opens(start: _Point, end: _Point, direction: float) -> bool:
    span = (end.position - start.position) * direction
    return bool(span @ start.momentum > 0 and span @ end.momentum > 0)


def nuts_move(
    density: Density, position: Doubles, step: float, generator: np.random.Generator
) -> tuple[Doubles, float]:
    """The next position, and the mean acceptance along the way, by which a caller tunes the step."""
    log_density, gradient = density(position)
    momentum = generator.standard_normal(len(position))
    trajectory = _Trajectory(density, 0.5 * float(momentum @ momentum) - log_density, generator)
    ends = dict.fromkeys((-1, 1), _Point(position, momentum, gradient))
    log_weight = 0.0
    for depth in range(_DEEPEST):
        direction = 1 if generator.random() < 0.5 else -1
        tree = trajectory.grow(ends[direction], direction * step, depth)
        if not tree.sound:
            break
        if generator.standard_exponential() > log_weight - tree.log_weight:
            position = tree.chosen
        ends[direction], log_weight = tree.end, float(np.logaddexp(log_weight, tree.log_weight))
        if not _opens(ends[-1], ends[1], 1):
            break
    return position, float(np.mean(trajectory.acceptances))
