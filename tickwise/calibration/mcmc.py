"""MCMC on a model's likelihood, with many chains side by side, started from a tempered population.

Every budget is a count and never a time, so a fit gives the same result on a busy machine.
"""

import numpy as np

from tickwise.calibration.base import Progress, Sample
from tickwise.calibration.convergence import diagnose
from tickwise.calibration.moves import Mover, Target, target_of
from tickwise.calibration.reference import MOST_COMPONENTS, Reference
from tickwise.calibration.tempering import temper
from tickwise.calibration.thrifty import extend_chains, pilot
from tickwise.models.base import IntegrableModel, Series
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles

CHAINS = 64
_TEMPERED_PARTICLES = 512
_TUNING_MOVES = 30
# Sampling stops once every parameter meets both aims, or after the last of these rounds.
_ROUNDS = (90, 270, 720, 1680, 3600)
_AIMED_RHAT, _AIMED_ESS = 1.015, 3000
# One of the two longest rounds is left out if it would update more numbers than this.
_MOST_WORK = 30_000_000_000


def sample_exact(
    space: ParameterSpace, series: Series, count: int, generator: np.random.Generator, progress: Progress
) -> Sample:
    model = space.model
    assert isinstance(model, IntegrableModel)
    target = target_of(space, lambda theta: model.log_likelihood(theta, series))
    if model.cheap_likelihood:
        prior, cost = space.sample_prior(generator, _TEMPERED_PARTICLES), model.likelihood_cost * len(series.seqs)
        chains = run_chains(target, prior, generator, progress, cost)
    else:
        population = pilot(space, target, generator, lambda done: progress(0.4 * done))
        chains = extend_chains(
            target, population, len(series.values), generator, lambda done: progress(0.4 + 0.6 * done)
        )
    return Sample.of_chains(space, series, chains, count, generator)


def run_chains(
    target: Target, prior_draws: Doubles, generator: np.random.Generator, progress: Progress, cost: int = 0
) -> Doubles:
    """Posterior draws by parameter, iteration and chain. `cost` is the numbers that one likelihood updates."""
    mover = Mover(target, generator)
    moves = min(3 + len(prior_draws) // 2, 12)
    population = temper(mover, target(prior_draws), moves, generator, lambda done: progress(0.3 * done))
    chains = population.take(generator.choice(prior_draws.shape[1], CHAINS, replace=False).astype(np.int32))
    draws, made = population.free[:, None], 0
    # Each round is the warm-up of the next: its draws shape the next reference, and are then thrown away.
    for length in _ROUNDS:
        if length > _ROUNDS[2] and length * CHAINS * cost > _MOST_WORK:
            break
        components = 1 if made == 0 else MOST_COMPONENTS
        reference, kept = Reference.fit(draws.reshape(len(draws), -1), components, generator), []
        for index in range(_TUNING_MOVES + length):
            chains, made = mover.move(chains, reference, tune=index < _TUNING_MOVES), made + 1
            kept.append(chains.free)
            # How many rounds it will take is not known ahead, so the bar slows as it nears its end.
            progress(1 - 0.7 / (1 + made / 600) ** 1.5)
        draws = np.stack(kept[_TUNING_MOVES:], axis=1)
        if length > _ROUNDS[0] and all(rhat < _AIMED_RHAT and ess > _AIMED_ESS for rhat, ess in map(diagnose, draws)):
            break
    return draws
