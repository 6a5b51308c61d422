"""What every online algorithm offers a stream."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from tickwise.calibration.base import Progress, Sample
from tickwise.models.base import Model
from tickwise.models.data import Distribution, Observation, Prediction, Series
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.random import Draws
from tickwise.schema.validation import StrictModel

Arrays = dict[str, NDArray[Any]]
Population = TypeVar("Population")
"""Whatever an algorithm carries from tick to tick. It is never changed in place, so a failed step leaves it whole."""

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


class Filter(ABC, Generic[Population]):
    name: ClassVar[str]
    Options: ClassVar[type[StrictModel]]
    particles: ClassVar[int]
    """The default number."""
    rejuvenates: ClassVar[bool] = False

    def __init__(self, space: ParameterSpace, options: Any) -> None:
        self.space, self.model, self.options = space, space.model, options

    @abstractmethod
    def start(self, free: Floats, state: NDArray[Any]) -> Population:
        """From equally likely draws of an offline fit, one per column."""

    def start_from(self, sample: Sample, series: Series, draws: Draws) -> Population:
        """From an offline fit to this series."""
        return self.start(sample.free, sample.state)

    @classmethod
    def columns(cls, model: Model, options: Any, particles: int) -> int:
        """How many particles it holds in all, for a spec's number."""
        return particles

    @abstractmethod
    def draw_parameters(self, population: Population, count: int, generator: np.random.Generator) -> Doubles:
        """Equally likely unconstrained draws, in no order."""

    def parameter_moments(self, population: Population) -> Doubles | None:
        """A row of mean and sd for each unconstrained parameter. None if they could not show that it has drifted."""
        return None

    def wants_rejuvenation(self, population: Population) -> bool:
        return False

    def rejuvenate(self, population: Population, series: Series, draws: Draws, progress: Progress) -> Population | None:
        """Fresh draws of the parameters, given the series up to now. None if only a new fit will do."""
        return None

    @abstractmethod
    def start_fixed(self, particles: int, draws: Draws) -> Population:
        """Before any tick, when every parameter is fixed."""

    @abstractmethod
    def step(self, population: Population, observation: Observation, draws: Draws) -> tuple[Population, StepReport]: ...

    def wait(self, population: Population, gap: float) -> Population:
        """Time passes with no step, as it does before a rebase."""
        return population

    @abstractmethod
    def predict(self, population: Population, draws: Draws) -> Prediction:
        """The law of the next return. In continuous time it comes after a typical gap."""

    @abstractmethod
    def predict_ahead(
        self, population: Population, draws: Draws, sizes: Sequence[float], horizon: float | None
    ) -> Iterator[Prediction]:
        """The law of the cumulative return after each step.

        `sizes` multiplies each step's return, and its first is 1. In continuous time, the steps may divide a horizon.
        """

    @abstractmethod
    def describe(self, population: Population, seq: int) -> dict[str, Any]:
        """The `state` and `parameters` of the posterior at a step."""

    @abstractmethod
    def smooth(self, population: Population, series: Series, last: int, draws: Draws) -> list[dict[str, Any]]:
        """The `state` at each of the last steps, given the whole series, which ends where the population is."""

    @abstractmethod
    def to_arrays(self, population: Population) -> Arrays: ...

    @abstractmethod
    def from_arrays(self, arrays: Arrays, particles: int) -> Population: ...


def check_arrays(arrays: Arrays, dtype: type, shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Kernels do not check their bounds, so stored arrays are checked before they reach one."""
    for name, shape in shapes.items():
        if arrays[name].shape != shape or arrays[name].dtype != dtype:
            raise ValueError(f"its array {name} does not fit the model")
