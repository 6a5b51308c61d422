"""SMC², from Chopin, Jacob and Papaspiliopoulos, "SMC²: An Efficient Algorithm for Sequential Analysis of State Space
Models".

Each draw of the parameters has a filter of its own, and is weighted by that filter's likelihood. When too few draws are
effective they are resampled and moved by MCMC. That takes time that grows with the data, so `step` never does it: a
stream asks `wants_rejuvenation`, and does it where it does its refits.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tickwise.filters.interfaces import RejuvenatingFilter, StepReport
from tickwise.filters.weighted import Particles, WeightedFilter
from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.likelihood import ExactModel, IntegrableModel
from tickwise.models.interfaces.model import Model
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.space import to_floats
from tickwise.numerics.blocks import resample_blocks
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights, gather, reweight_quickly, systematic
from tickwise.offline.filter_bank import bank_after
from tickwise.offline.interfaces import Progress, Sample
from tickwise.offline.moves import Chains, Mover, Target, target_of
from tickwise.offline.pmmh import estimate_likelihoods
from tickwise.offline.proposal_mixture import ProposalMixture, components_for
from tickwise.schema.validation import NotBoolean, StrictModel

# Moves take their shape from the population, which must have this many effective draws for each parameter.
_LEAST_PER_PARAMETER = 2
# An inner filter has forgotten its start within this many steps.
_MEMORY = 600
_NOISY_MOVES, _MOST_MOVES = 4, 24
_FAR_FIRST = (0, 0, 0, 1, 0, 1, 2)
_ENOUGH_MOVED = 0.9
_THIN_SHARE = 0.1
THIN = "under a tenth of the parameters' draws are effective, so the posterior is rough until they are rejuvenated"


class SmcSquaredOptions(StrictModel):
    rejuvenate_below: Annotated[float, Field(ge=0, le=0.9), NotBoolean] = 0.5
    """Rejuvenate when a smaller share of the parameters' draws is effective. 0 is never."""
    state_particles: Annotated[int, Field(ge=8, le=1024), NotBoolean] = 32
    """For each draw of the parameters, unless the model filters exactly."""


class SmcSquared(WeightedFilter, RejuvenatingFilter[Particles]):
    """`free` has a column for each draw of the parameters, and the other arrays a block of columns."""

    name = "smc2"
    Options = SmcSquaredOptions
    particles = 512

    @property
    def _size(self) -> int:
        return self.columns(self.model, self.options, 1)

    @classmethod
    def columns(cls, model: Model, options: Any, particles: int) -> int:
        return particles * (1 if isinstance(model, ExactModel) else options.state_particles)

    def start(self, free: Floats, state: Floats) -> Particles:
        theta = np.repeat(self.space.constrain(free), self._size, axis=1)
        return Particles(free, theta, state, equal_weights(theta.shape[1]))

    def start_from(self, sample: Sample, series: Series, draws: Draws) -> Particles:
        if self._size == 1:
            return self.start(sample.free, sample.state)
        return self._filtered(sample.free, series, draws.generator(Purpose.START))

    def _filtered(self, free: Floats, series: Series, generator: np.random.Generator) -> Particles:
        thetas = self.space.constrain(free)
        if isinstance(self.model, ExactModel):
            return self.start(free, self.model.state_after(thetas, series, generator))
        assert isinstance(self.model, DrawnModel)
        bank = bank_after(self.model, thetas, self._size, series.last(_MEMORY), generator)
        return Particles(free, bank.theta, bank.state, bank.weights.ravel() / np.float32(free.shape[1]))

    def start_fixed(self, particles: int, draws: Draws) -> Particles:
        free = np.empty((0, particles), np.float32)
        return self.start(
            free, self.model.initial_state(np.repeat(self.space.constrain(free), self._size, axis=1), draws)
        )

    def _outer(self, weights: Floats) -> Floats:
        return weights.reshape(-1, self._size).sum(axis=1)

    def _effective(self, weights: Floats) -> float:
        outer = self._outer(weights).astype(np.float64)
        return min(float(outer.sum() ** 2 / np.square(outer).sum()), len(outer))

    def _observe(
        self, population: Particles, observation: Observation, draws: Draws
    ) -> tuple[Particles, StepReport] | None:
        free, theta, state, weights = population
        state, log_weights = self.model.step(theta, state, observation, draws)
        if (result := reweight_quickly(weights, log_weights)) is None:
            return None
        weights = result.weights
        if self._size > 1:
            state, weights = self._resample_within(state, weights, draws)
        ess = self._effective(weights)
        warnings = (THIN,) if self.space.size and ess < _THIN_SHARE * free.shape[1] else ()
        return Particles(free, theta, state, weights), StepReport(result.log_mean, ess, warnings)

    def _resample_within(self, state: Floats, weights: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """With no parameter to learn, the blocks are one filter."""
        blocks = weights.reshape(-1, self._size if self.space.size else len(weights))
        totals = blocks.sum(axis=1, dtype=np.float64)
        squares = np.square(blocks, dtype=np.float64).sum(axis=1)
        sizes = np.where(totals > 0, totals**2 / np.maximum(squares, 1e-300), np.inf)
        least = blocks.shape[1] / 2
        _, ancestors = resample_blocks(blocks, sizes, least, draws.uniforms(Purpose.RESAMPLE, len(blocks)))
        evened = np.where(sizes[:, None] < least, (totals[:, None] / blocks.shape[1]).astype(np.float32), blocks)
        return gather(state, ancestors), evened.ravel()

    def describe(self, population: Particles, seq: int) -> dict[str, Any]:
        _, theta, state, weights = population
        return {
            "state": self.model.describe(theta, state, weights, self.space.scale, seq),
            "parameters": self.space.summaries(theta[:, :: self._size], self._outer(weights)),
        }

    def parameter_moments(self, population: Particles) -> None:
        """Its draws never move between rejuvenations, so they cannot drift."""

    def wants_rejuvenation(self, population: Particles) -> bool:
        size, count = population.free.shape
        return size > 0 and self._effective(population.weights) < self.options.rejuvenate_below * count

    def rejuvenate(self, population: Particles, series: Series, draws: Draws, progress: Progress) -> Particles | None:
        if self._effective(population.weights) < _LEAST_PER_PARAMETER * (self.space.size + 2):
            return None
        generator = draws.generator(Purpose.FIT)
        target = self._target(series, generator)
        chains = target(
            population.free[:, systematic(self._outer(population.weights), generator.random())].astype(float)
        )
        return self._filtered(to_floats(self._moved(chains, target, generator, progress)), series, generator)

    def _moved(self, chains: Chains, target: Target, generator: np.random.Generator, progress: Progress) -> Doubles:
        """A costly likelihood gets far moves first, and no more once nearly every draw has made one."""
        precise = isinstance(self.model, IntegrableModel)
        costly = isinstance(self.model, IntegrableModel) and not self.model.cheap_likelihood
        mover = Mover(target, generator, _FAR_FIRST) if costly else Mover(target, generator)
        moves = min(6 + self.space.size, _MOST_MOVES) if precise else _NOISY_MOVES
        start = chains.free
        for number in range(moves):
            if number % 6 == 0:
                mixture = ProposalMixture.fit(chains.free, components_for(chains.free), generator)
            chains = mover.move(chains, mixture, tune=True)
            progress(number / moves)
            if costly and (chains.free != start).any(axis=0).mean() > _ENOUGH_MOVED:
                break
        return chains.free

    def _target(self, series: Series, generator: np.random.Generator) -> Target:
        model = self.model
        size = max(self._size, len(series.seqs) // 6)
        if isinstance(model, IntegrableModel):
            return target_of(self.space, lambda thetas: model.log_likelihood(thetas, series))
        assert isinstance(model, DrawnModel)
        return target_of(self.space, lambda thetas: estimate_likelihoods(model, thetas, size, series, generator))
