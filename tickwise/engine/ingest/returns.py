"""Pairs each step with the one before it, which gives its return."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from tickwise.engine.spec.plan import ModelPlan
from tickwise.schema.tick import InputKind, Record
from tickwise.schema.times import SECOND

_BEFORE_FIRST_TICK = Record(None)


class Move(NamedTuple):
    number: int
    """The tick's or bar's place in its stream."""
    previous: Record
    record: Record


def makes_move(plan: ModelPlan, previous: Record, record: Record) -> bool:
    """The first price and a rebase only set the price, and in continuous time the first return only sets the time."""
    if record.rebase or (plan.continuous_time and previous.time is None):
        return False
    return plan.settings.input == "return" or previous.value is not None


def moves_of(plan: ModelPlan, records: Sequence[Record], count: int) -> list[Move]:
    """The last record is number `count`."""
    pairs = enumerate(itertools.pairwise([_BEFORE_FIRST_TICK, *records]), count - len(records) + 1)
    return [Move(number, *pair) for number, pair in pairs if makes_move(plan, *pair)]


def to_return(kind: InputKind, previous: float | None, value: float) -> float:
    if kind == "return" or previous is None:
        return value
    return math.log(value / previous) if kind == "price" else value - previous


def to_level(kind: InputKind, value: float) -> float:
    return math.log(value) if kind == "price" else value


def seconds_between(previous: Record, record: Record) -> float:
    return ((record.time or 0) - (previous.time or 0)) / SECOND
