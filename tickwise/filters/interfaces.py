"""What a filter offers the engine: inference, reports and storage, and rejuvenation if it can do that.

A filter holds no particles. It is handed a `population`, in a form of its own, and gives back a new one. Returns are
standardised, and `draws` are the random numbers of the step in question.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from tickwise.models.data import Distribution, Observation, Prediction, Series
from tickwise.models.interfaces.model import Model
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles
from tickwise.numerics.mixture_series import MixtureSeries
from tickwise.numerics.random import Draws
from tickwise.offline.interfaces import Progress, Sample
from tickwise.schema.validation import StrictModel

Arrays = dict[str, NDArray[Any]]
Population = TypeVar("Population")
"""It is never changed in place, so a failed step leaves it whole."""

SKIPPED = "no particle could explain this tick, so the filter went on without scoring it"
# The log of the smallest float64, reported when every likelihood is zero, because only finite numbers leave.
LOG_OF_NOTHING = -745.0


class StepReport(NamedTuple):
    log_predictive: float
    """On the standardised scale. It means nothing for a step with no observation."""
    ess: float
    warnings: tuple[str, ...] = ()
    forecast: Distribution | None = None
    """The law that this tick came from, if it depends on the gap and so is not the one that `predict` gave."""


class Wanted(NamedTuple):
    """What a run over many steps works out at each, beside its score."""

    forecasts: bool
    state: bool
    parameters: bool


class Stretch(NamedTuple, Generic[Population]):
    """What a filter made of many steps. Each array's last axis is the steps that it took."""

    population: Population
    log_predictive: Doubles
    ess: Doubles
    estimates: dict[str, Any]
    """As from `describe`, so far as they were wanted, with an array for each number that varies."""
    laws: MixtureSeries
    """If wanted, the forecast before the first step, and that after each."""
    regimes: Doubles
    """Likewise, (regimes, steps + 1)."""


class Inference(ABC, Generic[Population]):
    @abstractmethod
    def start_from(self, sample: Sample, series: Series, draws: Draws) -> Population:
        """The population after `series`, from the `sample` of an offline fit to it."""

    @abstractmethod
    def start_fixed(self, particles: int, draws: Draws) -> Population:
        """A population of this many `particles` before any tick, when every parameter is fixed."""

    @abstractmethod
    def step(self, population: Population, observation: Observation, draws: Draws) -> tuple[Population, StepReport]:
        """The population after one `observation`, whose value is NaN if nothing was seen, and how the step went."""

    @property
    def runs_stretches(self) -> bool:
        """Whether it has `run` for its model."""
        return False

    def run(self, population: Population, series: Series, draws: Draws, wanted: Wanted) -> Stretch[Population]:
        """`step` over a `series`, in compiled code and with the same bits, if it `runs_stretches`.

        `draws` are the first step's. No value is missing. It stops before any step that would give a warning.
        """
        raise NotImplementedError

    def wait(self, population: Population, gap: float) -> Population:
        """The population after `gap` typical gaps have passed with no step, as they do before a rebase."""
        return population


class Reporting(ABC, Generic[Population]):
    @abstractmethod
    def describe(self, population: Population, seq: int) -> dict[str, Any]:
        """The `state` and `parameters` of the posterior at step `seq`, in the user's units, as plain JSON types."""

    @abstractmethod
    def predict(self, population: Population, draws: Draws) -> Prediction:
        """The law of the next return, whose `draws` these are. In continuous time it comes after a typical gap."""

    @abstractmethod
    def predict_ahead(
        self, population: Population, draws: Draws, sizes: Sequence[float], horizon: float | None
    ) -> Iterator[Prediction]:
        """The law of the cumulative return after each step.

        `sizes`, (steps,), multiplies each step's return, and its first is 1. In continuous time the steps may divide
        a `horizon`, which is in typical gaps.
        """

    @abstractmethod
    def smooth(self, population: Population, series: Series, last: int, draws: Draws) -> list[dict[str, Any]]:
        """The `state` at each of the `last` steps, given the whole `series`, which ends where the population is."""


class Storage(ABC, Generic[Population]):
    @abstractmethod
    def to_arrays(self, population: Population) -> Arrays:
        """Named float32 or float64 arrays, of any shape, for a snapshot."""

    @abstractmethod
    def from_arrays(self, arrays: Arrays, particles: int) -> Population:
        """The reverse, for a spec with this many `particles`. Raises ValueError if the `arrays` do not fit."""


class Filter(Inference[Population], Reporting[Population], Storage[Population]):
    name: ClassVar[str]
    Options: ClassVar[type[StrictModel]]
    particles: ClassVar[int]
    """The default number."""

    def __init__(self, space: ParameterSpace, options: Any) -> None:
        """`space` has the model as one fit sees it, and `options` is an instance of `Options`."""
        self.space = space
        self.model = space.model
        self.options = options

    @classmethod
    def columns(cls, model: Model, options: Any, particles: int) -> int:
        """How many particles it holds in all, for this `model`, these `options` and a spec's `particles`."""
        return particles

    @abstractmethod
    def draw_parameters(self, population: Population, count: int, generator: np.random.Generator) -> Doubles:
        """Equally likely unconstrained draws in no order, (free parameters, `count`), for a refit to start from."""

    def parameter_moments(self, population: Population) -> Doubles | None:
        """The unconstrained mean and sd, (free parameters, 2). None if they could not show that it has drifted."""
        return None


class RejuvenatingFilter(Filter[Population]):
    """It moves its own parameters by MCMC. That is slow, so it is done where refits are done, and never in `step`."""

    @abstractmethod
    def wants_rejuvenation(self, population: Population) -> bool:
        """Whether too few of the `population`'s draws of the parameters are effective."""

    @abstractmethod
    def rejuvenate(self, population: Population, series: Series, draws: Draws, progress: Progress) -> Population | None:
        """With fresh draws of the parameters, given the `series` up to now. None if only a new fit will do."""


def check_arrays(arrays: Arrays, dtype: type, shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Kernels do not check their bounds, so stored arrays are checked before they reach one."""
    for name, shape in shapes.items():
        if arrays[name].shape != shape or arrays[name].dtype != dtype:
            raise ValueError(f"its array {name} does not fit the model")
