"""Pairs each step with the one before it, which gives its return."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tickwise.engine.spec.plan import ModelPlan
from tickwise.numerics.jit import Doubles
from tickwise.numerics.stepwise import each_step
from tickwise.schema.candles import usable_extras
from tickwise.schema.tick import InputKind, Record
from tickwise.schema.times import SECOND

_BEFORE_FIRST_TICK = Record(None)


@dataclass(frozen=True)
class Moves:
    """Steps that each make a move, beside the step before each. In an array, NaN stands for no value."""

    numbers: Sequence[int]
    """Each one's place among its stream's ticks or bars."""
    previous: Sequence[Record]
    records: Sequence[Record]

    @cached_property
    def before(self) -> Doubles:
        return np.array([each.value for each in self.previous], float)

    @cached_property
    def values(self) -> Doubles:
        return np.array([each.value for each in self.records], float)

    @cached_property
    def gaps(self) -> Doubles:
        """In seconds."""
        return np.fromiter(map(seconds_between, self.previous, self.records), float)

    @cached_property
    def spans(self) -> Doubles:
        """Each one's two times in whole seconds, (moves, 2)."""
        return np.column_stack([_whole_seconds(self.previous), _whole_seconds(self.records)])

    @cached_property
    def _extras(self) -> list[Mapping[str, float]]:
        return list(map(usable_extras, self.records))

    def extra(self, name: str) -> Doubles:
        return np.array([each.get(name) for each in self._extras], float)


def _whole_seconds(records: Sequence[Record]) -> Doubles:
    return np.array([math.nan if each.time is None else each.time // SECOND for each in records], float)


def makes_move(plan: ModelPlan, previous: Record, record: Record) -> bool:
    """The first price and a rebase only set the price, and in continuous time the first return only sets the time."""
    if record.rebase or (plan.continuous_time and previous.time is None):
        return False
    return plan.settings.input == "return" or previous.value is not None


def moves_of(plan: ModelPlan, records: Sequence[Record], count: int) -> Moves:
    """The last record is number `count`."""
    previous = [_BEFORE_FIRST_TICK, *records]
    moving = list(map(makes_move, itertools.repeat(plan), previous, records))
    numbers = range(count - len(records) + 1, count + 1)
    return Moves(
        list(itertools.compress(numbers, moving)),
        list(itertools.compress(previous, moving)),
        list(itertools.compress(records, moving)),
    )


def to_return(kind: InputKind, previous: float | None, value: float) -> float:
    if kind == "return" or previous is None:
        return value
    return math.log(value / previous) if kind == "price" else value - previous


def to_returns(kind: InputKind, previous: Doubles, values: Doubles) -> Doubles:
    """`to_return` of each move, to the bit."""
    if kind == "return":
        return values
    return each_step(math.log, values / previous) if kind == "price" else values - previous


def to_level(kind: InputKind, value: float) -> float:
    return math.log(value) if kind == "price" else value


def seconds_between(previous: Record, record: Record) -> float:
    return ((record.time or 0) - (previous.time or 0)) / SECOND
