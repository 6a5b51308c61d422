"""Particle marginal Metropolis-Hastings, from Andrieu, Doucet and Holenstein, "Particle Markov Chain Monte Carlo
Methods". It needs nothing of a model but its particle filter."""

import numpy as np

from tickwise.models.data import Series
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles, Floats
from tickwise.offline.costly_mcmc import extend_chains, pilot
from tickwise.offline.filter_bank import bank_after
from tickwise.offline.interfaces import Progress, Sample
from tickwise.offline.moves import Chains, Target, target_of

_FEWEST_PARTICLES, _MOST_PARTICLES = 64, 4096
# Chains do best when the log likelihood's estimate has about this variance (Doucet, Pitt, Deligiannidis and Kohn).
_AIMED_VARIANCE = 0.8
_TRIALS = 24
_WIDEST_BANK = 32_768
_STARTING_DRAWS = 256


def estimate_likelihoods(
    model: DrawnModel, thetas: Floats, size: int, series: Series, generator: np.random.Generator
) -> Doubles:
    """By the model's own kernel if it has one, and otherwise in banks that fit the processor's cache."""
    seed = int(generator.integers(2**62))
    found = []
    for column in range(thetas.shape[1]):
        if (own := model.run_filter(thetas[:, [column]].repeat(size, axis=1), series, seed + column)) is None:
            break
        found.append(own)
    else:
        return np.array(found)
    groups = np.array_split(thetas, -(-thetas.shape[1] * size // _WIDEST_BANK), axis=1)
    return np.concatenate(
        [bank_after(model.drawn(), group, size, series, generator).log_likelihoods for group in groups]
    )


def noisy_pilot(
    space: ParameterSpace,
    series: Series,
    generator: np.random.Generator,
    progress: Progress,
    start: Doubles | None = None,
) -> tuple[Chains, Target, int]:
    """A rough sample of the posterior, a target that is precise enough there, and that target's number of particles."""
    model = space.model
    size = _rounded(len(series.values) / 8)
    assert isinstance(model, DrawnModel)

    def target_with(size: int) -> Target:
        return target_of(space, lambda thetas: estimate_likelihoods(model, thetas, size, series, generator))

    free = pilot(space, target_with(size), generator, progress, start).free
    centre = free[:, [np.square((free.T - free.mean(axis=1)) / (free.std(axis=1) + 1e-9)).sum(axis=1).argmin()]]
    # The variance falls only roughly as one over the particles, so it is measured again after each large change.
    for _ in range(3):
        before = size
        size = _rounded(size * target_with(size)(np.tile(centre, _TRIALS)).log_likelihood.var(ddof=1) / _AIMED_VARIANCE)
        if size < 2 * before:
            break
    return target_with(size)(free), target_with(size), size


def _rounded(particles: float) -> int:
    return int(np.clip(particles, _FEWEST_PARTICLES, _MOST_PARTICLES)) // 32 * 32


def sample_pmmh(
    space: ParameterSpace,
    series: Series,
    count: int,
    generator: np.random.Generator,
    progress: Progress,
    start: Doubles | None = None,
) -> Sample:
    model = space.model
    assert isinstance(model, DrawnModel)
    population, target, size = noisy_pilot(space, series, generator, lambda done: progress(0.25 * done), start)
    chains = extend_chains(target, population, len(series.values), generator, lambda done: progress(0.25 + 0.75 * done))
    pooled = chains.reshape(space.size, -1)
    free = to_floats(pooled[:, generator.choice(pooled.shape[1], min(count, _STARTING_DRAWS), replace=False)])
    bank = bank_after(model.drawn(), space.constrain(free), size, series, generator)
    # Each draw of the parameters is shared by several particles, with states from that draw's own filter.
    blocks = np.sort(np.arange(count) % free.shape[1])
    columns = bank.draw_columns(generator)[blocks * size + generator.integers(size, size=count)]
    return Sample(chains, free.take(blocks, axis=1), bank.state.take(columns, axis=1))
