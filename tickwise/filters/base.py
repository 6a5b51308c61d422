"""What every online algorithm offers a stream."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from tickwise.models.base import Observation, Prediction
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Floats
from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import equal_weights
from tickwise.schema.validation import StrictModel


class Population(NamedTuple):
    """Weighted particles, one per column. It is never changed in place, so a failed step leaves it whole."""

    free: Floats
    """The free parameters, unconstrained."""
    theta: Floats
    """Always `space.constrain(free)`."""
    state: Floats
    weights: Floats


class StepReport(NamedTuple):
    log_predictive: float | None
    """On the standardised scale; None if nothing was observed."""
    ess: float
    warnings: tuple[str, ...] = ()


class Filter(ABC):
    name: ClassVar[str]
    Options: ClassVar[type[StrictModel]]
    particles: ClassVar[int]
    """The default number."""

    def __init__(self, space: ParameterSpace, options: Any) -> None:
        self.space, self.model, self.options = space, space.model, options

    def start(self, free: Floats, state: Floats) -> Population:
        """The population made of equally likely draws from an offline fit."""
        return Population(free, self.space.constrain(free), state, equal_weights(free.shape[1]))

    @abstractmethod
    def step(self, population: Population, observation: Observation, draws: Draws) -> tuple[Population, StepReport]: ...

    def predict(self, population: Population, draws: Draws) -> Prediction:
        return self.model.predict(population.theta, population.state, population.weights, draws)

    def describe(self, population: Population) -> dict[str, Any]:
        """The `state` and `parameters` of a posterior."""
        _, theta, state, weights = population
        return {
            "state": self.model.describe(theta, state, weights, self.space.scale),
            "parameters": self.space.summaries(theta, weights),
        }
