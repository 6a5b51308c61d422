"""Carries a population from the prior to the posterior, after Del Moral, Doucet and Jasra, "Sequential Monte Carlo
Samplers".

That spreads it as widely as the posterior itself, and leaves none of it stranded at a minor mode. A mode far narrower
than the rest can be missed.
"""

import numpy as np

from tickwise.errors import FitError
from tickwise.models.space import to_floats
from tickwise.numerics.jit import Doubles
from tickwise.numerics.resampling import equal_weights, largest_power, reweight, systematic
from tickwise.offline.interfaces import UNEXPLAINED, Progress
from tickwise.offline.moves import RULED_OUT, Chains, Mover, Target
from tickwise.offline.proposal_mixture import ProposalMixture, components_for

_MOST_TEMPERATURES = 200


def temper(mover: Mover, population: Chains, moves: int, generator: np.random.Generator, progress: Progress) -> Chains:
    """Raises the likelihood's power from 0 to 1, in steps that each keep half of the particles effective."""
    count = population.free.shape[1]
    weights = equal_weights(count)
    power = 0.0
    remaining = 1.0
    for _ in range(_MOST_TEMPERATURES):
        if population.log_likelihood.max() <= RULED_OUT:
            break
        log_factors = to_floats(population.log_likelihood - population.log_likelihood.max())
        rise = largest_power(weights, log_factors, count / 2, remaining)
        reweighted = reweight(weights, log_factors, rise)
        if reweighted is None:
            break
        power, remaining = power + rise, remaining - rise
        population = population.take(systematic(reweighted.weights, generator.random()))
        mixture = ProposalMixture.fit(population.free, components_for(population.free), generator)
        for _ in range(moves):
            population = mover.move(population, mixture, power, tune=True)
            progress(power**0.25)
        if remaining <= 0:
            return population
    raise FitError(UNEXPLAINED)


def bridge(target: Target, start: Doubles, count: int, generator: np.random.Generator, progress: Progress) -> Chains:
    """Tempers from a law fitted to `start` in place of the prior. The nearer that is, the fewer steps it takes."""
    mixture = ProposalMixture.fit(start, components_for(start, steps_per_draw=8), generator)

    def bridged(free: Doubles) -> Chains:
        scored = target(free)
        log_start = mixture.locate(free).log_density
        return Chains(free, log_start, np.fmax(scored.log_prior + scored.log_likelihood - log_start, RULED_OUT))

    mover = Mover(bridged, generator, order=(1,))
    return target(temper(mover, bridged(mixture.draw(count, generator)), 2, generator, progress).free)
