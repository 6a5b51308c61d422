"""Two filters that learn only the state. Each particle keeps the parameters that the fit gave it.

The bootstrap filter is from Gordon, Salmond and Smith, "Novel Approach to Nonlinear/Non-Gaussian Bayesian State
Estimation". The auxiliary one is from Pitt and Shephard, "Filtering via Simulation: Auxiliary Particle Filters".
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tickwise.filters.interfaces import StepReport
from tickwise.filters.weighted import Particles, WeightedFilter
from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Floats, Indices
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights, gather, reweight
from tickwise.numerics.schemes import SCHEMES, Scheme
from tickwise.offline.interfaces import Sample
from tickwise.schema.validation import NotBoolean, StrictModel

_FEWEST_DRAWS = 10
COLLAPSED = "fewer than 10 draws of the parameters are left, so their spread is understated until the next refit"


class AuxiliaryOptions(StrictModel):
    resampling: Scheme = "systematic"
    """How particles are resampled."""


class BootstrapOptions(AuxiliaryOptions):
    resample_below: Annotated[float, Field(ge=0, le=1), NotBoolean] = 0.5
    """Resample when a smaller share of the particles is effective. 0 is never, which is SIS; 1 is always."""


class StateFilter(WeightedFilter):
    particles = 4096
    model: DrawnModel
    # Its states are drawn, even where the model could sum them out.
    _smoothed_states = WeightedFilter._drawn_paths

    def __init__(self, space: ParameterSpace, options: Any) -> None:
        super().__init__(space, options)
        self._whole = self.model
        self.model = self.model.drawn()

    def start_from(self, sample: Sample, series: Series, draws: Draws) -> Particles:
        theta = self.space.constrain(sample.free)
        columns = np.arange(sample.free.shape[1], dtype=np.int32)
        return self.start(
            sample.free, self._whole.draw_from(theta, sample.state, columns, draws.generator(Purpose.START))
        )

    def _resampled(self, population: Particles, weights: Floats, draws: Draws) -> tuple[Particles, Indices]:
        ancestors = SCHEMES[self.options.resampling](weights, draws)
        free, theta, state, _ = population
        if len(free):
            free, theta = gather(free, ancestors), gather(theta, ancestors)
        return Particles(free, theta, gather(state, ancestors), equal_weights(len(ancestors))), ancestors

    def _report(self, population: Particles, log_predictive: float, ess: float) -> StepReport:
        free = population.free
        # Resampling keeps the order, so copies of one draw lie side by side.
        collapsed = len(free) and np.count_nonzero((free[:, 1:] != free[:, :-1]).any(axis=0)) + 1 < _FEWEST_DRAWS
        return StepReport(log_predictive, min(ess, free.shape[1]), (COLLAPSED,) if collapsed else ())


class Bootstrap(StateFilter):
    name = "bootstrap"
    Options = BootstrapOptions

    def _observe(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        free, theta, state, weights = population
        if (stepped := self.model.weighted_step(theta, state, weights, observation, draws)) is None:
            return None
        state, weights, log_mean, ess = stepped
        population = Particles(free, theta, state, weights)
        if ess < self.options.resample_below * len(weights):
            population, _ = self._resampled(population, weights, draws)
        return population, self._report(population, log_mean, ess)


class Auxiliary(StateFilter):
    """It is fully adapted, so that its weights stay equal, if the model's look ahead is exact."""

    name = "auxiliary"
    Options = AuxiliaryOptions

    def _observe(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        foreseen = self.model.look_ahead(population.theta, population.state, observation, draws)
        first = reweight(population.weights, foreseen)
        if first is None:
            return None
        (free, theta, state, equal), ancestors = self._resampled(population, first.weights, draws)
        state, log_weights = self.model.adapted_step(theta, state, observation, draws)
        second = reweight(equal, log_weights - foreseen.take(ancestors))
        if second is None:
            return None
        population = Particles(free, theta, state, second.weights)
        return population, self._report(population, first.log_mean + second.log_mean, second.ess)
