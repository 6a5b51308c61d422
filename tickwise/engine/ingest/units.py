"""Turns moves into what a model sees: standardised returns, each within its cell of the price grid, and extras."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tickwise.engine.ingest.returns import Moves, seconds_between, to_return, to_returns
from tickwise.engine.ingest.seasonality import Season
from tickwise.engine.spec.plan import ModelPlan
from tickwise.models.data import Frame, Observation, Series
from tickwise.numerics.jit import Doubles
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
    volume_season: Season | None = None
    """For a model that reads the volume, which has a pattern of its own."""

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        names = [name for name in ("season", "volume_season") if stored.get(name)]
        seasons: dict[str, Any] = {name: Season(**stored[name]) for name in names}
        return cls(**stored | seasons)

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

    def factors(self, moves: Moves) -> Doubles:
        return self.season.factors_over(moves.spans) if self.season else np.ones(len(moves.numbers))

    def series(self, plan: ModelPlan, moves: Moves, last_level: float) -> Series:
        """`observation` of each move, to the bit. `last_level` is the standardised one after them."""
        lowest = moves.values - self.tick_size / 2
        if self.kind == "price":
            lowest = np.maximum(lowest, moves.values / 2)
        lows = self._standardise_all(moves.before, lowest)
        highs = self._standardise_all(moves.before, moves.values + self.tick_size / 2) if self.tick_size else lows
        factors = self.factors(moves)
        extras = [self._extras(extra, moves, factors) for extra in plan.model.extras]
        return Series(
            (lows + highs) / 2 / factors,
            np.where(np.isnan(lows), 0.0, (highs - lows) / 2) / factors,
            moves.gaps / self.time_scale,
            self._levels(plan, moves, last_level),
            np.array(moves.numbers, np.int64),
            np.array(extras).reshape(len(extras), len(factors)).T.copy(),
        )

    def _levels(self, plan: ModelPlan, moves: Moves, last_level: float) -> Doubles:
        """Before each move."""
        if plan.anchor is not None:
            return np.array([self._distance_from(plan.anchor, each) for each in moves.previous])
        levels = np.zeros(len(moves.numbers) + 1)
        if self.centre is not None:
            for place, pair in enumerate(zip(moves.previous, moves.records, strict=True)):
                levels[place + 1] = self.level_after(float(levels[place]), *pair)
        if self.kind != "return":
            levels += last_level - levels[-1]
        return levels[:-1]

    def price_after(self, price: float, move: float) -> float:
        return price * math.exp(move if move < 400 else 400) if self.kind == "price" else price + move

    def _extra(self, extra: Extra, previous: Record, record: Record, factor: float) -> float:
        value = usable_extras(record).get(extra.name)
        if value is None:
            return math.nan
        if extra.unit == "price":
            return self._standardise(previous.value, value) / factor
        if extra.unit == "variance":
            size = self.scale * factor
            return _held(value / (size * size))
        return value / self.volume_season.factor(previous.time, record.time) if self.volume_season else value

    def _extras(self, extra: Extra, moves: Moves, factors: Doubles) -> Doubles:
        values = moves.extra(extra.name)
        if extra.unit == "price":
            return self._standardise_all(moves.before, values) / factors
        if extra.unit == "variance":
            return _all_held(values / np.square(self.scale * factors))
        return values / self.volume_season.factors_over(moves.spans) if self.volume_season else values

    def _distance_from(self, anchor: float, record: Record) -> float:
        """Returns are added up from 0."""
        return -anchor / self.scale if self.kind == "return" else self._standardise(anchor, record.value or 0.0)

    def _standardise(self, previous: float | None, value: float) -> float:
        return _held(to_return(self.kind, previous, value) / self.scale)

    def _standardise_all(self, previous: Doubles, values: Doubles) -> Doubles:
        return _all_held(to_returns(self.kind, previous, values) / self.scale)


def _all_held(moves: Doubles) -> Doubles:
    return np.minimum(np.maximum(moves, -_LARGEST), _LARGEST)


def _held(move: float) -> float:
    return move if abs(move) < _LARGEST else math.copysign(_LARGEST, move)
