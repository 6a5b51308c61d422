"""Turns moves into what a model sees: standardised returns, each within its cell of the price grid, and extras."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tickwise.engine.ingest.returns import Move, seconds_between, to_return
from tickwise.engine.ingest.seasonality import Season
from tickwise.engine.spec.plan import ModelPlan
from tickwise.models.data import Frame, Observation, Series
from tickwise.schema.candles import usable_extras
from tickwise.schema.extras import Extra
from tickwise.schema.tick import InputKind, Record

# Larger standardised values are cut to this, so that their squares stay finite in float32.
_LARGEST = 1e9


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

    @property
    def frame(self) -> Frame:
        return Frame(self.scale, self.time_scale, self.centre or 0.0, self.spread, self.kind != "return")

    def factor(self, previous: Record, record: Record) -> float:
        """What this return is divided by, beside the scale."""
        return self.season.factor(previous.time, record.time) if self.season else 1.0

    def factors_ahead(self, time: int | None, steps: int) -> list[float]:
        return self.season.ahead(time, steps) if self.season else [1.0] * steps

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

    def observation(self, plan: ModelPlan, previous: Record, record: Record, level: float) -> Observation:
        """`level` is the standardised one before the move."""
        low, high = (math.nan, math.nan) if record.value is None else self.cell(previous.value, record.value)
        half_width = 0.0 if record.value is None else (high - low) / 2
        factor = self.factor(previous, record)
        return Observation(
            (low + high) / 2 / factor,
            half_width / factor,
            seconds_between(previous, record) / self.time_scale,
            level if plan.anchor is None else self._distance_from(plan.anchor, previous),
            [self._extra(extra, previous, record, factor) for extra in plan.model.extras],
        )

    def series(self, plan: ModelPlan, moves: Sequence[Move], last_level: float) -> Series:
        """`last_level` is the standardised one after the moves."""
        running = itertools.accumulate(moves, lambda level, move: self.level_after(level, *move[1:]), initial=0.0)
        levels = np.array(list(running))
        if self.kind != "return":
            levels += last_level - levels[-1]
        pairs = zip(moves, levels.tolist(), strict=False)
        observations = [self.observation(plan, move.previous, move.record, level) for move, level in pairs]
        return Series.of(observations, [move.number for move in moves])

    def price_after(self, price: float, move: float) -> float:
        return price * math.exp(move if move < 400 else 400) if self.kind == "price" else price + move

    def _extra(self, extra: Extra, previous: Record, record: Record, factor: float) -> float:
        value = usable_extras(record).get(extra.name)
        if value is None:
            return math.nan
        if extra.unit == "price":
            return self._standardise(previous.value, value) / factor
        return _held(value / (self.scale * factor) ** 2) if extra.unit == "variance" else value

    def _distance_from(self, anchor: float, record: Record) -> float:
        """Returns are added up from 0."""
        return -anchor / self.scale if self.kind == "return" else self._standardise(anchor, record.value or 0.0)

    def _standardise(self, previous: float | None, value: float) -> float:
        return _held(to_return(self.kind, previous, value) / self.scale)


def _held(move: float) -> float:
    return move if abs(move) < _LARGEST else math.copysign(_LARGEST, move)
