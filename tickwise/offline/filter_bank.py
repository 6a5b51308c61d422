"""A bank of particle filters, one for each set of parameters, run as one wide population.

Each filter's likelihood estimate is unbiased, which is what particle MCMC needs.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.numerics.blocks import resample_blocks, reweight_blocks
from tickwise.numerics.jit import Doubles, Floats, Indices
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import gather


class FilterBank(NamedTuple):
    """`theta` and `state` have a block of columns for each filter, and the rest a row or an entry."""

    theta: Floats
    state: Floats
    weights: Floats
    sizes: Doubles
    """Effective sample sizes."""
    log_likelihoods: Doubles
    ancestors: Indices | None = None
    """Each column's parent at the step before. None if that is the same column."""

    @classmethod
    def start(cls, model: DrawnModel, thetas: Floats, size: int, draws: Draws) -> "FilterBank":
        blocks = thetas.shape[1]
        theta = np.repeat(thetas, size, axis=1)
        weights, sizes = np.full((blocks, size), 1 / size, np.float32), np.full(blocks, float(size))
        return cls(theta, model.initial_state(theta, draws), weights, sizes, np.zeros(blocks))

    def step(self, model: DrawnModel, observation: Observation, draws: Draws) -> "FilterBank":
        theta, state, weights, sizes, log_likelihoods, _ = self
        ancestors = None
        least = weights.shape[1] / 2
        if sizes.min() < least:
            weights, ancestors = resample_blocks(weights, sizes, least, draws.uniforms(Purpose.RESAMPLE, len(sizes)))
            state = gather(state, ancestors)
        state, log_factors = model.adapted_step(theta, state, observation, draws)
        log_likelihoods = log_likelihoods.copy()
        return FilterBank(
            theta, state, *reweight_blocks(weights, log_factors, log_likelihoods), log_likelihoods, ancestors
        )

    def draw_columns(self, generator: np.random.Generator) -> Indices:
        """As many columns as there are, each block's by weight."""
        return resample_blocks(self.weights, self.sizes, np.inf, generator.random(len(self.sizes)))[1]


def run_bank(
    model: DrawnModel, thetas: Floats, size: int, series: Series, generator: np.random.Generator
) -> Iterator[FilterBank]:
    """The bank after each step, with `size` particles for each column of `thetas`."""
    seed = int(generator.integers(2**62))
    bank = FilterBank.start(model, thetas, size, Draws(seed, 0))
    for seq, observation in series.steps():
        bank = bank.step(model, observation, Draws(seed, seq))
        yield bank


def bank_after(
    model: DrawnModel, thetas: Floats, size: int, series: Series, generator: np.random.Generator
) -> FilterBank:
    banks = deque(run_bank(model, thetas, size, series, generator), maxlen=1)
    return banks[0] if banks else FilterBank.start(model, thetas, size, Draws(int(generator.integers(2**62)), 0))
