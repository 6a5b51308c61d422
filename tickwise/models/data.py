"""What passes between a model and its callers: observations in, predictions and simulated ticks out."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tickwise.numerics.jit import Doubles


class Observation(NamedTuple):
    value: float
    """NaN for a step with no observation."""
    half_width: float = 0.0
    """Half the width of the price-grid cell around the value; 0 off a grid."""
    gap: float = 1.0
    """In continuous time, the time since the observation before, in typical gaps."""
    level: float = 0.0
    """How far the observation before was from the model's `anchor`, or for a model that sees the level, the centre."""


UNOBSERVED = Observation(math.nan)


class Series(NamedTuple):
    """Many observations, field by field."""

    values: Doubles
    half_widths: Doubles
    gaps: Doubles
    levels: Doubles
    seqs: NDArray[np.int64]
    """The number of each one's tick or bar in its stream."""

    def steps(self) -> list[tuple[int, Observation]]:
        fields = zip(*(column.tolist() for column in self[:4]), strict=True)
        return [(seq, Observation(*each)) for seq, each in zip(self.seqs.tolist(), fields, strict=True)]

    def first(self, count: int) -> "Series":
        return Series._make(column[:count] for column in self)

    def last(self, count: int) -> "Series":
        return Series._make(column[-count:] for column in self)


class Frame(NamedTuple):
    """What a model may need to know of how its series was standardised, and of the spec."""

    scale: float
    centre: float = 0.0
    """For a model that sees the level: the history's mean level, in the user's units."""
    spread: float = 0.0
    """And its sd, in scales."""
    adds_up: bool = True
    """False if the returns are themselves the levels."""
    fixed: Collection[str] = ()
    with_priors: Collection[str] = ()


class Simulated(NamedTuple):
    seconds: float
    """Since the tick before."""
    move: float
    truth: dict[str, Any]
    """The hidden state, in the user's units. A `value` is measured from the observation."""


class Distribution(Protocol):
    """The law of a coming observation."""

    @property
    def mean(self) -> float: ...

    @property
    def sd(self) -> float: ...

    def cdf(self, x: float) -> float: ...

    def lower_tails(self, levels: Doubles) -> Doubles:
        """For each level up to 1/2, a row with the quantile and the mean of what lies below it."""

    def mirrored(self) -> "Distribution":
        """The law of the negated observation."""


class Prediction(NamedTuple):
    distribution: Distribution
    regimes: list[float] | None = None
