"""The interface between models and algorithms.

Every `Model` declares its parameters and can be simulated. A `ParticleModel`, which the general algorithms take, is
also a set of whole-array functions over particles, one column per particle. `theta` has a row for each parameter, and
`state` has whatever rows the model needs. Those may be draws, or a law that the model sums out exactly (regime
probabilities, Kalman moments); an algorithm only ever copies columns, so it cannot tell. No function changes its
arguments. Everything is standardised: observations are divided by the history's own scale.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from tickwise.numerics.jit import Doubles, Flags, Floats
from tickwise.numerics.random import Draws
from tickwise.schema.priors import Prior
from tickwise.schema.validation import StrictModel


class Observation(NamedTuple):
    value: float
    """NaN for a step with no observation."""
    half_width: float = 0.0
    """Half the width of the price-grid cell around the value; 0 off a grid."""
    gap: float = 1.0
    """In continuous time, the time since the observation before, in typical gaps."""
    level: float = 0.0
    """How far the observation before was from the model's `anchor`, if it has one."""


UNOBSERVED = Observation(math.nan)


class Series(NamedTuple):
    """Many observations, field by field."""

    values: Doubles
    half_widths: Doubles
    gaps: Doubles
    levels: Doubles


class Simulated(NamedTuple):
    seconds: float
    """Since the tick before."""
    move: float
    truth: dict[str, Any]
    """The hidden state, in the user's units. A `value` is measured from the observation."""


@dataclass(frozen=True)
class Parameter:
    name: str
    description: str
    prior: Prior
    """The default, on the standardised scale."""
    example: float
    """A plausible value for daily equity returns, in the user's units. Simulation falls back on it."""
    low: float = -math.inf
    high: float = math.inf
    in_return_units: bool = False
    """True if it scales with the returns. Its bounds must then be 0 or infinite."""
    time_power: float = 0.0
    """The power of seconds in its unit, such as -1 for a rate."""
    may_be_zero: bool = False
    """True if a scale may be fixed at 0."""
    usually: float | None = None
    """The value that it is held at, unless the spec fixes it or gives it a prior."""
    switched_off: bool = False
    """True if an option holds it at 0, whatever else the spec says."""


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


class Model(ABC):
    name: ClassVar[str]
    description: ClassVar[str]
    Options: ClassVar[type[StrictModel]]
    algorithms: ClassVar[tuple[str, ...]]
    """The online algorithms that it can use, the default first."""
    sampler: ClassVar[str]
    """The offline algorithm that seeds it."""
    refit_every: ClassVar[int]
    window: ClassVar[int]
    continuous_time: ClassVar[bool] = False
    """True if it needs each tick's time."""
    has_jumps: ClassVar[bool] = False
    constraint: ClassVar[str] = ""
    """What `admissible` demands, in words for an error message."""

    parameters: tuple[Parameter, ...]
    anchor: float | None = None
    """A price or level that the model needs to know its distance from."""

    @abstractmethod
    def __init__(self, options: Any) -> None: ...

    def admissible(self, theta: Floats) -> Flags:
        """Which particles meet the constraints that tie parameters together. The prior is zero elsewhere."""
        return np.ones(theta.shape[1], np.bool_)

    @abstractmethod
    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """Endless ticks for one set of parameters, with time in seconds."""


class ParticleModel(Model):
    symmetric: ClassVar[bool] = False
    """True if flipping the sign of any return leaves the law unchanged. Forecasts use it to shed Monte Carlo error."""

    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """Ticks come a minute apart."""
        column = theta.astype(np.float32).reshape(-1, 1)
        state = self.initial_state(column, Draws(int(generator.integers(2**62)), 0))
        while True:
            state, drawn = self.simulate(column, state, generator)
            truth = {name: values[0].item() for name, values in self.true_state(column, state, scale).items()}
            yield Simulated(60.0, float(drawn[0]), truth)

    @abstractmethod
    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        """The state before any observation."""

    @abstractmethod
    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        """The next state, and each particle's log weight: the log likelihood, if the proposal is the transition."""

    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        """A guess at `step`'s log weights that draws nothing. This default is for models whose `step` is exact."""
        return self.step(theta, state, observation, draws)[1]

    @abstractmethod
    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        """The law of the next observation, over all the particles."""

    @abstractmethod
    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float) -> dict[str, Any]:
        """The `state` of a posterior, in the user's units."""

    @abstractmethod
    def simulate(self, theta: Floats, state: Floats, generator: np.random.Generator) -> tuple[Floats, Doubles]:
        """Draws the next state, with nothing summed out, and the next observation."""

    @abstractmethod
    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        """Named arrays that describe states from `simulate`, in the user's units."""


class ExactModel(ParticleModel):
    """A model whose state sums out exactly, so that its likelihood has no Monte Carlo error."""

    @abstractmethod
    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        """The state after the series, and its log likelihood."""
