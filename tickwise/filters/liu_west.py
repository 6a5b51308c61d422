"""The auxiliary particle filter of Liu and West, "Combined Parameter and State Estimation in Simulation-Based
Filtering".

Each step shrinks the parameters towards their mean, resamples by how well the shrunk values foresee the
observation, and jitters them with the joint covariance, so that the population's mean and covariance are kept.
"""

import functools
import math
from typing import Annotated, NamedTuple

from pydantic import Field

from tickwise.filters import liu_west_kernels as kernels
from tickwise.filters.interfaces import StepReport, Stretch, Wanted
from tickwise.filters.weighted import Particles, WeightedFilter
from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.compiled import CompiledModel, observed
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Floats, Indices
from tickwise.numerics.mixture_series import MixtureSeries
from tickwise.numerics.pointers import address_of
from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import equal_weights, largest_power, reweight, reweight_quickly
from tickwise.numerics.summaries import summarise_rows
from tickwise.schema.validation import NotBoolean, StrictModel

# The jitter is as wide as the population, so a population that collapses on one particle never spreads again.
# An observation that would leave a smaller share of effective particles than this is given less weight.
_LEAST_ESS_SHARE = 0.05
TEMPERED = "this tick lies far outside what the particles expected; its effect on the parameters was limited"
_equal_weights = functools.lru_cache(4)(equal_weights)


class LiuWestOptions(StrictModel):
    discount: Annotated[float, Field(ge=0.5, le=1), NotBoolean] = 0.99
    """Liu and West's discount factor. Lower values jitter the parameters more; 1 does not jitter them."""


class LiuWest(WeightedFilter):
    name = "liu-west"
    Options = LiuWestOptions
    particles = 4096

    def __init__(self, space: ParameterSpace, options: LiuWestOptions) -> None:
        super().__init__(space, options)
        self._shrinkage = (3 * options.discount - 1) / (2 * options.discount)
        self._least_ess_share = _LEAST_ESS_SHARE if space.size else 0.0

    @functools.cached_property
    def _setting(self) -> kernels.Setting | None:
        """None unless the model's tick is compiled."""
        if not isinstance(self.model, CompiledModel):
            return None
        addresses = self.model.tick_kernels.addresses()
        return addresses, self.model.layout, *self.space.transform, self._shrinkage, self._least_ess_share

    @property
    def runs_stretches(self) -> bool:
        return self._setting is not None

    def run(self, population: Particles, series: Series, draws: Draws, wanted: Wanted) -> Stretch[Particles]:
        assert self._setting and isinstance(self.model, CompiledModel)
        calls = address_of(kernels.observe, kernels.OBSERVE), address_of(summarise_rows, kernels.SUMMARISE)
        cloud, scores, states, parameters, (moments, regimes, components, edges) = kernels.run(
            calls, self._setting, population[:], series.values, series.half_widths, series.extras, *draws, wanted[:]
        )
        estimates = {}
        if len(states):
            estimates["state"] = self.model.state_of(states.T, self.space.scale)
        if len(parameters):
            estimates["parameters"] = self.space.summaries_from(parameters.T.reshape(-1, 5, len(scores)))
        means, sds = moments.T.copy()
        laws = MixtureSeries(components, edges, means, sds, self.model.symmetric, 1.0, int(self.model.forecast_family))
        return Stretch(Particles(*cloud), scores[:, 0], scores[:, 1], estimates, laws, regimes.T)

    def _observe(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        if self._setting:
            cloud, log_predictive, ess = kernels.observe(self._setting, population[:], *observed(observation), *draws)
            if not math.isnan(log_predictive):
                return Particles(*cloud), StepReport(log_predictive, ess)
        return self._observe_in_stages(population, observation, draws)

    def _observe_in_stages(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        """For any model, and for an observation whose likelihood has to be tempered."""
        free, _, state, weights = population
        count = len(weights)
        centres, lower = kernels.shrink(free, weights, self._shrinkage)

        foreseen = self.model.look_ahead(self.space.constrain(centres), state, observation, draws)
        least = self._least_ess_share * count
        if (first := _tempered(weights, foreseen, least, 1.0)) is None:
            return None

        ancestors, moved, state = kernels.resample_and_jitter(
            first.weights, centres, lower, state, draws.seed, draws.seq
        )
        theta = self._admit(moved, free, ancestors)
        state, log_likelihood = self.model.step(theta, state, observation, draws)
        second = _tempered(
            _equal_weights(count), kernels.surprises(log_likelihood, foreseen, ancestors), least, first.power
        )
        if second is None:
            return None

        # After a tempered first stage the second does not estimate the evidence, so the first's estimate stands alone.
        log_predictive = first.log_mean + (second.log_mean if first.power == 1 else 0.0)
        report = StepReport(log_predictive, min(second.ess, count), () if second.power == 1 else (TEMPERED,))
        return Particles(moved, theta, state, second.weights), report

    def _admit(self, moved: Floats, free: Floats, ancestors: Indices) -> Floats:
        """Takes back, in place, the moves that the model does not admit. Returns the constrained parameters."""
        theta = self.space.constrain(moved)
        refused = kernels.take_back(moved, free, ancestors, self.model.admissible(theta))
        return self.space.constrain(moved) if refused else theta


class Stage(NamedTuple):
    weights: Floats
    ess: float
    power: float
    log_mean: float
    """At the highest power that was allowed."""


def _tempered(weights: Floats, log_factors: Floats, least_ess: float, limit: float) -> Stage | None:
    """Reweights by the highest power of the factors, up to the limit, that leaves enough particles effective."""
    whole = reweight_quickly(weights, log_factors) if limit == 1 else reweight(weights, log_factors, limit)
    if whole is None or whole.ess >= least_ess:
        return whole and Stage(whole.weights, whole.ess, limit, whole.log_mean)
    power = largest_power(weights, log_factors, least_ess, limit)
    held = reweight(weights, log_factors, power)
    return held and Stage(held.weights, held.ess, power, whole.log_mean)
