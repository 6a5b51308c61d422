"""The auxiliary particle filter of Liu and West, "Combined Parameter and State Estimation in Simulation-Based
Filtering".

Each step shrinks the parameters towards their mean, resamples by how well the shrunk values foresee the
observation, and jitters them with the joint covariance, so that the population's mean and covariance are kept.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from tickwise.filters.base import StepReport
from tickwise.filters.weighted import Particles, WeightedFilter
from tickwise.models.data import Observation
from tickwise.numerics.jit import Doubles, Floats, Indices, f32, kernel
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights, gather, largest_power, reweight, systematic
from tickwise.numerics.summaries import weighted_covariance, weighted_moments
from tickwise.schema.validation import NotBoolean, StrictModel

# The jitter is as wide as the population, so a population that collapses on one particle never spreads again.
# An observation that would leave a smaller share of effective particles than this is given less weight.
_LEAST_ESS_SHARE = 0.05
TEMPERED = "this tick lies far outside what the particles expected; its effect on the parameters was limited"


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
        shrinkage = (3 * self.options.discount - 1) / (2 * self.options.discount)
        means = weighted_moments(free, weights)[:, 0].copy()
        centres = _shrink(free, means, shrinkage)

        foreseen = self.model.look_ahead(self.space.constrain(centres), state, observation, draws)
        least = _LEAST_ESS_SHARE * count if len(free) else 0.0
        if (first := _tempered(weights, foreseen, least, 1.0)) is None:
            return None
        ancestors = systematic(first.weights, draws.uniform(Purpose.RESAMPLE))

        spread = weighted_covariance(free, weights, means) * (1 - shrinkage**2)
        moved, theta = self._jitter(free, gather(centres, ancestors), ancestors, spread, draws)
        state, log_likelihood = self.model.step(theta, gather(state, ancestors), observation, draws)
        second = _tempered(equal_weights(count), log_likelihood - foreseen.take(ancestors), least, first.power)
        if second is None:
            return None

        # After a tempered first stage the second does not estimate the evidence, so the first's estimate stands alone.
        log_predictive = first.log_mean + (second.log_mean if first.power == 1 else 0.0)
        report = StepReport(log_predictive, min(second.ess, count), () if second.power == 1 else (TEMPERED,))
        return Particles(moved, theta, state, second.weights), report

    def _jitter(
        self, free: Floats, centres: Floats, ancestors: Indices, spread: Doubles, draws: Draws
    ) -> tuple[Floats, Floats]:
        """The new parameters, unconstrained and constrained. A move that the model does not admit is not made."""
        moved = _add_correlated(centres, spread, draws.normals(Purpose.JITTER, *centres.shape))
        theta = self.space.constrain(moved)
        admitted = self.model.admissible(theta)
        if admitted.all():
            return moved, theta
        refused = np.flatnonzero(~admitted)
        moved[:, refused] = free[:, ancestors[refused]]
        return moved, self.space.constrain(moved)


class Stage(NamedTuple):
    weights: Floats
    ess: float
    power: float
    log_mean: float
    """At the highest power that was allowed."""


def _tempered(weights: Floats, log_factors: Floats, least_ess: float, limit: float) -> Stage | None:
    """Reweights by the highest power of the factors, up to the limit, that leaves enough particles effective."""
    whole = reweight(weights, log_factors, limit)
    if whole is None or whole.ess >= least_ess:
        return whole and Stage(whole.weights, whole.ess, limit, whole.log_mean)
    power = largest_power(weights, log_factors, least_ess, limit)
    held = reweight(weights, log_factors, power)
    return held and Stage(held.weights, held.ess, power, whole.log_mean)


@kernel
def _shrink(free: Floats, means: Doubles, shrinkage: float) -> Floats:
    centres = np.empty_like(free)
    for row in range(len(free)):
        pull = f32((1 - shrinkage) * means[row])
        for i in range(free.shape[1]):
            centres[row, i] = f32(shrinkage) * free[row, i] + pull
    return centres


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
def _add_correlated(centres: Floats, covariance: Doubles, normals: Floats) -> Floats:
    lower, moved = _cholesky(covariance), centres.copy()
    for row in range(len(moved)):
        for column in range(row + 1):
            factor = f32(lower[row, column])
            for i in range(moved.shape[1]):
                moved[row, i] += factor * normals[column, i]
    return moved
