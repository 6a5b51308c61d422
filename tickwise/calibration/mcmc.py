"""MCMC on a model's exact likelihood, with many chains side by side so that the likelihood vectorises.

The chains start from a population that is tempered from the prior to the posterior. That spreads them as widely as
the posterior itself, and leaves none stranded at a minor mode; a mode far narrower than the rest can be missed.
Every budget is a count and never a time, so a fit gives the same result on a busy machine.
"""

import numpy as np

from tickwise.calibration.base import Progress, Sample
from tickwise.calibration.convergence import diagnose
from tickwise.calibration.moves import Chains, Mover, Target
from tickwise.calibration.reference import Reference
from tickwise.errors import FitError
from tickwise.models.base import ExactModel, Series
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles
from tickwise.numerics.resampling import equal_weights, largest_power, reweight, systematic

CHAINS = 64
_TEMPERED_PARTICLES = 512
_MOST_TEMPERATURES = 200
_COMPONENTS = 6
_DRAWS_PER_DIMENSION = 25
_TUNING_MOVES = 30
# Sampling stops once every parameter meets both aims, or after the last of these rounds.
_ROUNDS = (90, 270, 720, 1680, 3600)
_AIMED_RHAT, _AIMED_ESS = 1.015, 3000


def sample_exact(
    space: ParameterSpace, series: Series, count: int, generator: np.random.Generator, progress: Progress
) -> Sample:
    model = space.model
    assert isinstance(model, ExactModel)

    def target(free: Doubles) -> Chains:
        _, log_likelihood = model.filter_series(space.constrain(to_floats(free)), series)
        return Chains(free, space.log_prior(free), log_likelihood)

    chains = run_chains(target, space.sample_prior(generator, _TEMPERED_PARTICLES), generator, progress)
    pooled = chains.reshape(space.size, -1)
    free = to_floats(pooled[:, generator.choice(pooled.shape[1], count, replace=count > pooled.shape[1])])
    return Sample(chains, free, model.filter_series(space.constrain(free), series)[0])


def run_chains(target: Target, prior_draws: Doubles, generator: np.random.Generator, progress: Progress) -> Doubles:
    """Posterior draws by parameter, iteration and chain."""
    mover = Mover(target, generator)
    population = _temper(mover, target(prior_draws), generator, lambda done: progress(0.3 * done))
    chains = population.take(generator.choice(prior_draws.shape[1], CHAINS, replace=False).astype(np.int32))
    draws, made = population.free[:, None], 0
    # Each round is the warm-up of the next: its draws shape the next reference, and are then thrown away.
    for length in _ROUNDS:
        components = 1 if made == 0 else _COMPONENTS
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


def _temper(mover: Mover, population: Chains, generator: np.random.Generator, progress: Progress) -> Chains:
    """Raises the likelihood's power from 0 to 1, in steps that each keep half of the particles effective."""
    size, count = population.free.shape
    weights, remaining = equal_weights(count), 1.0
    power, components = 0.0, min(max(count // (_DRAWS_PER_DIMENSION * size), 1), _COMPONENTS)
    for _ in range(_MOST_TEMPERATURES):
        log_factors = to_floats(population.log_likelihood - population.log_likelihood.max())
        rise = largest_power(weights, log_factors, count / 2, remaining)
        reweighted = reweight(weights, log_factors, rise)
        if reweighted is None:
            break
        power, remaining = power + rise, remaining - rise
        population = population.take(systematic(reweighted.weights, generator.random()))
        reference = Reference.fit(population.free, components, generator)
        for _ in range(min(3 + size // 2, 12)):
            population = mover.move(population, reference, power, tune=True)
            progress(power**0.25)
        if remaining <= 0:
            return population
    raise FitError("the sampler found no parameters that explain the history; check fixed, priors and input")
