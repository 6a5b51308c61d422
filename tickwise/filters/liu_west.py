"""The auxiliary particle filter of Liu and West, "Combined Parameter and State Estimation in Simulation-Based
Filtering".

Each step shrinks the parameters towards their mean, resamples by how well the shrunk values foresee the
observation, and jitters them with the joint covariance, so that the population's mean and covariance are kept.
"""

import functools
import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from tickwise.filters.interfaces import StepReport
from tickwise.filters.weighted import Particles, WeightedFilter
from tickwise.models.data import Observation
from tickwise.numerics.jit import Doubles, Floats, Indices, f32, i64, kernel, u32
from tickwise.numerics.random import Draws, Purpose, normals_at, uniform_at
from tickwise.numerics.resampling import equal_weights, gather, largest_power, reweight, reweight_quickly, systematic
from tickwise.numerics.summaries import weighted_covariance, weighted_means
from tickwise.schema.validation import NotBoolean, StrictModel

# The jitter is as wide as the population, so a population that collapses on one particle never spreads again.
# An observation that would leave a smaller share of effective particles than this is given less weight.
_LEAST_ESS_SHARE = 0.05
TEMPERED = "this tick lies far outside what the particles expected; its effect on the parameters was limited"
_RESAMPLE, _JITTER = int(Purpose.RESAMPLE), int(Purpose.JITTER)
_equal_weights = functools.lru_cache(4)(equal_weights)


class LiuWestOptions(StrictModel):
    discount: Annotated[float, Field(ge=0.5, le=1), NotBoolean] = 0.99
    """Liu and West's discount factor. Lower values jitter the parameters more; 1 does not jitter them."""


class LiuWest(WeightedFilter):
    name = "liu-west"
    Options = LiuWestOptions
    particles = 4096

    def _observe(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        free, _, state, weights = population
        count = len(weights)
        discount = self.options.discount
        centres, lower = _shrink(free, weights, (3 * discount - 1) / (2 * discount))

        foreseen = self.model.look_ahead(self.space.constrain(centres), state, observation, draws)
        least = _LEAST_ESS_SHARE * count if len(free) else 0.0
        if (first := _tempered(weights, foreseen, least, 1.0)) is None:
            return None

        ancestors, moved, state = _resample_and_jitter(first.weights, centres, lower, state, draws.seed, draws.seq)
        theta = self._admit(moved, free, ancestors)
        state, log_likelihood = self.model.step(theta, state, observation, draws)
        second = _tempered(_equal_weights(count), _surprises(log_likelihood, foreseen, ancestors), least, first.power)
        if second is None:
            return None

        # After a tempered first stage the second does not estimate the evidence, so the first's estimate stands alone.
        log_predictive = first.log_mean + (second.log_mean if first.power == 1 else 0.0)
        report = StepReport(log_predictive, min(second.ess, count), () if second.power == 1 else (TEMPERED,))
        return Particles(moved, theta, state, second.weights), report

    def _admit(self, moved: Floats, free: Floats, ancestors: Indices) -> Floats:
        """Takes back, in place, the moves that the model does not admit. Returns the constrained parameters."""
        theta = self.space.constrain(moved)
        admitted = self.model.admissible(theta)
        if np.count_nonzero(admitted) == len(admitted):
            return theta
        refused = np.flatnonzero(~admitted)
        moved[:, refused] = free[:, ancestors[refused]]
        return self.space.constrain(moved)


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


@kernel
def _shrink(free: Floats, weights: Floats, shrinkage: float) -> tuple[Floats, Doubles]:
    """The shrunk parameters, and the Cholesky factor of the covariance that they have lost."""
    centres = np.empty_like(free)
    means = weighted_means(free, weights)
    for row in range(len(free)):
        pull = f32((1 - shrinkage) * means[row])
        for i in range(free.shape[1]):
            centres[row, i] = f32(shrinkage) * free[row, i] + pull
    return centres, _cholesky(weighted_covariance(free, weights, means) * (1 - shrinkage**2))


@kernel
def _cholesky(matrix: Doubles) -> Doubles:
    """Unlike LAPACK's, it takes a singular matrix: a direction with no spread gets a zero column."""
    size = len(matrix)
    lower = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= lower[row, inner] * lower[column, inner]
            if column == row:
                lower[row, row] = math.sqrt(rest) if rest > 1e-6 * matrix[row, row] else 0.0
            elif lower[column, column] > 0:
                lower[row, column] = rest / lower[column, column]
    return lower


@kernel
def _resample_and_jitter(
    weights: Floats, centres: Floats, lower: Doubles, state: Floats, seed: int, seq: int
) -> tuple[Indices, Floats, Floats]:
    ancestors = systematic(weights, uniform_at(seed, seq, i64(_RESAMPLE), i64(0)))
    moved = gather(centres, ancestors)
    count = len(weights)
    normals = normals_at(seed, seq, _JITTER, moved.size)
    for row in range(len(moved)):
        for column in range(row + 1):
            factor = f32(lower[row, column])
            noise = normals[column * count :]
            for i in range(count):
                moved[row, i] += factor * noise[i]
    return ancestors, moved, gather(state, ancestors)


@kernel
def _surprises(log_likelihood: Floats, foreseen: Floats, ancestors: Indices) -> Floats:
    result = np.empty_like(log_likelihood)
    for i in range(len(result)):
        result[i] = log_likelihood[i] - foreseen[u32(ancestors[i])]
    return result
