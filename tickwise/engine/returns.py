"""Turns ticks into what a model sees: standardised returns, each within its cell of the price grid."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickwise.engine.plan import Plan
from tickwise.engine.season import Season
from tickwise.models.data import Observation, Series
from tickwise.numerics.jit import Doubles
from tickwise.schema.tick import InputKind, Record
from tickwise.schema.times import SECOND

# Larger standardised values are cut to this, so that their squares stay finite in float32.
_LARGEST = 1e9
# A grid matters if a cell is this wide next to a typical move, or if this share of the moves is zero.
_COARSE, _OFTEN_ZERO = 0.05, 0.02
_BEFORE_FIRST_TICK = Record(None)


def makes_step(plan: Plan, previous: Record, record: Record) -> bool:
    """The first price and a rebase only set the price, and in continuous time the first return only sets the time."""
    if record.rebase or (plan.model.continuous_time and previous.time is None):
        return False
    return plan.settings.input == "return" or previous.value is not None


def to_return(kind: InputKind, previous: float | None, value: float) -> float:
    if kind == "return" or previous is None:
        return value
    return math.log(value / previous) if kind == "price" else value - previous


class Move(NamedTuple):
    number: int
    """The tick's or bar's place in its stream."""
    previous: Record
    record: Record


def moves_of(plan: Plan, records: Sequence[Record], count: int) -> list[Move]:
    """The records that make a step. The last record is number `count`."""
    pairs = enumerate(itertools.pairwise([_BEFORE_FIRST_TICK, *records]), count - len(records) + 1)
    return [Move(number, *pair) for number, pair in pairs if makes_step(plan, *pair)]


def seconds_between(previous: Record, record: Record) -> float:
    return ((record.time or 0) - (previous.time or 0)) / SECOND


@dataclass(frozen=True)
class Units:
    """How one fit standardised the ticks. Its filter keeps to the same."""

    kind: InputKind
    scale: float
    tick_size: float
    time_scale: float = 1.0
    """A typical gap, in seconds."""
    centre: float | None = None
    """For a model that sees the level: the history's mean level."""
    spread: float = 0.0
    """And its sd, in scales."""
    season: Season | None = None

    def factor(self, previous: Record, record: Record) -> float:
        """What this return is divided by, beside the scale."""
        return self.season.factor(previous.time, record.time) if self.season else 1.0

    def factors_ahead(self, time: int | None, steps: int) -> list[float]:
        return self.season.ahead(time, steps) if self.season else [1.0] * steps

    @property
    def frame(self) -> tuple[float, float, tuple[float, float, bool]]:
        """What a `ParameterSpace` takes."""
        return self.scale, self.time_scale, (self.centre or 0.0, self.spread, self.kind != "return")

    def level_after(self, level: float, previous: Record, record: Record) -> float:
        """Standardised. It follows the returns, so that a rebase does not move it, and nor does a missing return."""
        if self.centre is None or record.value is None:
            return level
        if self.kind == "return":
            return _held((record.value - self.centre) / self.scale)
        return _held(level + self._standardise(previous.value, record.value))

    def cell(self, previous: float | None, value: float) -> tuple[float, float]:
        """The lowest and highest standardised returns that would round to this value."""
        low, high = value - self.tick_size / 2, value + self.tick_size / 2
        if self.kind == "price":
            low = max(low, value / 2)
        return self._standardise(previous, low), self._standardise(previous, high)

    def observation(self, previous: Record, record: Record, anchor: float | None, level: float = 0.0) -> Observation:
        low, high = (math.nan, math.nan) if record.value is None else self.cell(previous.value, record.value)
        half_width = 0.0 if record.value is None else (high - low) / 2
        gap, factor = seconds_between(previous, record) / self.time_scale, self.factor(previous, record)
        level = level if anchor is None else self._from(anchor, previous)
        return Observation((low + high) / 2 / factor, half_width / factor, gap, level)

    def series(self, moves: Sequence[Move], anchor: float | None, last_level: float = 0.0) -> Series:
        """`last_level` is the standardised one after the moves."""
        levels = np.array(
            [*itertools.accumulate(moves, lambda level, move: self.level_after(level, *move[1:]), initial=0.0)]
        )
        if self.kind != "return":
            levels += last_level - levels[-1]
        pairs = zip(moves, levels.tolist(), strict=False)
        table = np.array([self.observation(*move[1:], anchor, level) for move, level in pairs], np.float64).reshape(
            -1, 4
        )
        return Series._make([*(column.copy() for column in table.T), np.array([move.number for move in moves])])

    def price_after(self, price: float, move: float) -> float:
        return price * math.exp(move if move < 400 else 400) if self.kind == "price" else price + move

    def _from(self, anchor: float, record: Record) -> float:
        """Returns are added up from 0."""
        return -anchor / self.scale if self.kind == "return" else self._standardise(anchor, record.value or 0.0)

    def _standardise(self, previous: float | None, value: float) -> float:
        return _held(to_return(self.kind, previous, value) / self.scale)


def _held(move: float) -> float:
    return move if abs(move) < _LARGEST else math.copysign(_LARGEST, move)


def to_level(kind: InputKind, value: float) -> float:
    return math.log(value) if kind == "price" else value


def typical_size(returns: Doubles, trimmed: float = 0.01) -> float | None:
    """The root mean square, with the largest cut back so that a bad print cannot set it. None if all are zero."""
    sizes = np.abs(returns)
    if not (sizes > 1e-100).any():
        return None
    return float(np.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes[sizes > 1e-100], 1 - trimmed)) ** 2)))


def typical_gap(gaps: Doubles) -> float:
    """The mean, with the longest 1% cut back so that a night or a weekend cannot set it."""
    return float(np.minimum(gaps, np.quantile(gaps[gaps > 0], 0.99)).mean()) if gaps.any() else 1.0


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
