"""Turns ticks into what a model sees: standardised returns, each within its cell of the price grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tickwise.models.base import UNOBSERVED, Observation, Series
from tickwise.numerics.jit import Doubles
from tickwise.schema.tick import InputKind, Record

# Larger standardised values are cut to this, so that their squares stay finite in float32.
_LARGEST = 1e9
# A grid matters if a cell is this wide next to a typical move, or if this share of the moves is zero.
_COARSE, _OFTEN_ZERO = 0.05, 0.02


def makes_step(kind: InputKind, previous: float | None, record: Record) -> bool:
    """The first price and a rebase only set the price: the model does not move."""
    return not record.rebase and (kind == "return" or previous is not None)


def to_return(kind: InputKind, previous: float | None, value: float) -> float:
    if kind == "return" or previous is None:
        return value
    return math.log(value / previous) if kind == "price" else value - previous


def moves_of(kind: InputKind, records: Sequence[Record]) -> list[tuple[float | None, float | None]]:
    """The previous value and the new one, for each tick that makes a step."""
    previous = [None, *(record.value for record in records)]
    pairs = zip(previous, records, strict=False)
    return [(before, record.value) for before, record in pairs if makes_step(kind, before, record)]


@dataclass(frozen=True)
class Units:
    """How one fit standardised the ticks. Its filter keeps to the same."""

    kind: InputKind
    scale: float
    tick_size: float

    def cell(self, previous: float | None, value: float) -> tuple[float, float]:
        """The lowest and highest standardised returns that would round to this value."""
        low, high = value - self.tick_size / 2, value + self.tick_size / 2
        if self.kind == "price":
            low = max(low, value / 2)
        return self._standardise(previous, low), self._standardise(previous, high)

    def observation(self, previous: float | None, value: float | None) -> Observation:
        if value is None:
            return UNOBSERVED
        low, high = self.cell(previous, value)
        return Observation((low + high) / 2, (high - low) / 2)

    def series(self, moves: Sequence[tuple[float | None, float | None]]) -> Series:
        table = np.array([self.observation(*move) for move in moves], np.float64).reshape(-1, 2)
        return Series(*(column.copy() for column in table.T))

    def _standardise(self, previous: float | None, value: float) -> float:
        return min(max(to_return(self.kind, previous, value) / self.scale, -_LARGEST), _LARGEST)


def typical_size(returns: Doubles) -> float | None:
    """The root mean square, with the largest 1% cut back so that one bad print cannot set it. None if all are zero."""
    sizes = np.abs(returns)
    if not (sizes > 1e-100).any():
        return None
    return float(np.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes[sizes > 1e-100], 0.99)) ** 2)))


def infer_tick_size(changes: Doubles) -> float:
    """The grid that these price changes lie on, or 0 if there is none coarse enough to matter."""
    sizes, typical = np.abs(changes), typical_size(changes)
    if typical is None:
        return 0.0
    moved = sizes[sizes > 1e-9 * typical]
    often_zero = len(moved) < (1 - _OFTEN_ZERO) * len(sizes)
    # The step is usually the smallest change, but a few prints may lie off the grid.
    for step in np.unique(np.quantile(moved, [0, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5], method="lower"))[::-1]:
        multiples = np.maximum(np.rint(moved / step), 1)
        on_grid = np.abs(moved / step - multiples) < 0.02
        if on_grid.mean() >= 0.9 and (often_zero or len(moved) >= 10):
            refined = float(moved[on_grid].sum() / multiples[on_grid].sum())
            return float(f"{refined:.7g}") if often_zero or refined > _COARSE * typical else 0.0
    # With no grid, many zeros would make the likelihood unbounded. The smallest change gives them a cell to lie in.
    return float(moved.min()) if often_zero else 0.0
