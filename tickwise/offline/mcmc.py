"""MCMC on a model's likelihood, with many chains side by side, started from a tempered population.

Every budget is a count and never a time, so a fit gives the same result on a busy machine.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tickwise.models.data import Series
from tickwise.models.interfaces.likelihood import IntegrableModel
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles
from tickwise.offline.convergence import settled
from tickwise.offline.costly_mcmc import extend_chains, pilot
from tickwise.offline.interfaces import Progress, Sample
from tickwise.offline.moves import MOSTLY_FAR, Chains, Mover, Target, target_of
from tickwise.offline.proposal_mixture import MOST_COMPONENTS, ProposalMixture, components_for
from tickwise.offline.tempering import bridge, temper


class Aim(NamedTuple):
    rhat: float
    ess: int


CHAINS = 64
_TEMPERED_PARTICLES, _BRIDGED_PARTICLES = 512, 256
_TUNING_MOVES = 30
# Sampling stops once every parameter meets both aims, or after the last of these rounds.
_ROUNDS = (90, 270, 720, 1680, 3600)
FULL_AIM = Aim(rhat=1.015, ess=3000)
# A refit is repeated for as long as its stream lives, so it stops sooner, and gives up sooner.
_REFIT_ROUNDS = (90, 180, 360, 720)
_REFIT_AIM = Aim(rhat=1.04, ess=600)
# A round longer than 720 is left out if it would update more numbers than this.
_MOST_WORK = 30_000_000_000


def sample_exact(
    space: ParameterSpace,
    series: Series,
    count: int,
    generator: np.random.Generator,
    progress: Progress,
    start: Doubles | None = None,
    aim: Aim = FULL_AIM,
) -> Sample:
    """`aim` is for a cheap likelihood, sampled from the prior."""
    model = space.model
    length = len(series.seqs)
    assert isinstance(model, IntegrableModel)
    target = target_of(space, lambda theta: model.log_likelihood(theta, series))
    if not model.cheap_likelihood:
        population = pilot(space, target, generator, lambda done: progress(0.4 * done), start)
        chains = extend_chains(target, population, length, generator, lambda done: progress(0.4 + 0.6 * done))
    elif start is None:
        prior = space.sample_prior(generator, _TEMPERED_PARTICLES)
        chains = run_chains(target, prior, generator, progress, model.likelihood_cost * length, aim)
    else:
        chains = resume_chains(target, start, generator, progress)
    return Sample.of_chains(space, series, chains, count, generator)


def run_chains(
    target: Target,
    prior_draws: Doubles,
    generator: np.random.Generator,
    progress: Progress,
    cost: int = 0,
    aim: Aim = FULL_AIM,
) -> Doubles:
    """Posterior draws by parameter, iteration and chain. `cost` is the numbers that one likelihood updates."""
    mover = Mover(target, generator)
    moves = min(3 + len(prior_draws) // 2, 12)
    population = temper(mover, target(prior_draws), moves, generator, lambda done: progress(0.3 * done))
    lengths = [length for length in _ROUNDS if length <= 720 or length * CHAINS * cost <= _MOST_WORK]
    for draws in _rounds(mover, population, population.free, lengths, generator, progress):
        if draws.shape[1] > _ROUNDS[0] and settled(draws, *aim):
            break
    return draws


def resume_chains(target: Target, start: Doubles, generator: np.random.Generator, progress: Progress) -> Doubles:
    """The same, from draws that are near the posterior."""
    population = bridge(target, start, _BRIDGED_PARTICLES, generator, lambda done: progress(0.3 * done))
    shape = start if _agree(start, population.free) else population.free
    for draws in _rounds(Mover(target, generator, MOSTLY_FAR), population, shape, _REFIT_ROUNDS, generator, progress):
        if settled(draws, *_REFIT_AIM):
            break
    return draws


def _agree(start: Doubles, found: Doubles) -> bool:
    """Whether draws from before some ticks lie where a few from after them do, so that they can shape proposals."""
    return bool((np.abs(start.mean(axis=1) - found.mean(axis=1)) < start.std(axis=1)).all())


def _rounds(
    mover: Mover,
    population: Chains,
    shape: Doubles,
    lengths: Sequence[int],
    generator: np.random.Generator,
    progress: Progress,
) -> Iterator[Doubles]:
    """Each round is the warm-up of the next: its draws shape the next mixture, and are then thrown away."""
    chains = population.take(generator.choice(population.free.shape[1], CHAINS, replace=False).astype(np.int32))
    draws = shape[:, None]
    made = 0
    for length in lengths:
        components = MOST_COMPONENTS if made else components_for(shape, steps_per_draw=8)
        mixture = ProposalMixture.fit(draws.reshape(len(draws), -1), components, generator)
        kept = []
        for index in range(_TUNING_MOVES + length):
            chains = mover.move(chains, mixture, tune=index < _TUNING_MOVES)
            made = made + 1
            kept.append(chains.free)
            # How many rounds it will take is not known ahead, so the bar slows as it nears its end.
            progress(1 - 0.7 / (1 + made / 600) ** 1.5)
        draws = np.stack(kept[_TUNING_MOVES:], axis=1)
        yield draws
