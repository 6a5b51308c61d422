"""What passes between a model and its callers: observations in, predictions and simulated ticks out."""

from collections.abc import Collection, Sequence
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
    extras: Sequence[float] = ()
    """The model's `extras`, standardised. NaN for one that this step lacks."""


LARGEST_NORMAL_RETURN = 50.0
"""The `largest_return` of a model whose noise is normal, and whose scale cannot leap."""


class Series(NamedTuple):
    """Many observations, field by field. Each array is (steps,), but for `extras`."""

    values: Doubles
    half_widths: Doubles
    gaps: Doubles
    levels: Doubles
    seqs: NDArray[np.int64]
    """The number of each one's tick or bar in its stream."""
    extras: Doubles
    """(steps, extras)."""

    @classmethod
    def of(cls, observations: Sequence[Observation], seqs: Sequence[int]) -> "Series":
        values, half_widths, gaps, levels, extras = (
            np.array([each[field] for each in observations], np.float64) for field in range(len(Observation._fields))
        )
        return cls(values, half_widths, gaps, levels, np.array(seqs), extras)

    def steps(self) -> list[tuple[int, Observation]]:
        columns = self.values, self.half_widths, self.gaps, self.levels, self.extras
        fields = zip(*(column.tolist() for column in columns), strict=True)
        return [(seq, Observation(*each)) for seq, each in zip(self.seqs.tolist(), fields, strict=True)]

    def first(self, count: int) -> "Series":
        return Series._make(column[:count] for column in self)

    def last(self, count: int) -> "Series":
        return Series._make(column[-count:] for column in self)


class Frame(NamedTuple):
    """What a model may need to know of how its series was standardised, and of the spec."""

    scale: float
    time_scale: float = 1.0
    """A typical gap, in seconds."""
    centre: float = 0.0
    """For a model that sees the level: the history's mean level, in the user's units."""
    spread: float = 0.0
    """And its sd, in scales."""
    adds_up: bool = True
    """False if the returns are themselves the levels."""
    fixed: Collection[str] = ()
    """The parameters that the spec fixes."""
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
    def mean(self) -> float:
        """Standardised, as all its numbers are."""

    @property
    def sd(self) -> float:
        """The standard deviation."""

    def cdf(self, x: float) -> float:
        """The probability of an observation of `x` or less."""

    def lower_tails(self, levels: Doubles) -> Doubles:
        """For `levels`, (k,), each up to 1/2: the quantile and the mean of what lies below it, (k, 2)."""

    def mirrored(self) -> "Distribution":
        """The law of the negated observation."""


class Prediction(NamedTuple):
    distribution: Distribution
    regimes: list[float] | None = None
    """The probability of each at the coming step, calmest first."""
