"""MCMC for a likelihood that is costly: a small tempered population, then a few chains that keep all they draw.

The likelihood may be an unbiased estimate, because no move works out that of its current point again.
"""

import numpy as np

from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles
from tickwise.numerics.lanes import LANES
from tickwise.offline.convergence import settled
from tickwise.offline.interfaces import Progress
from tickwise.offline.moves import MOSTLY_FAR, Chains, Mover, Target
from tickwise.offline.proposal_mixture import ProposalMixture, components_for
from tickwise.offline.tempering import bridge, temper

_WARM_UP = (14, 21)
_ROUND = 35
_AIMED_RHAT, _AIMED_ESS = 1.04, 450
# Sampling gives up once the draws times the series' length pass the first, though never before the second.
_MOST_WORK = 70_000_000
_FEWEST_DRAWS = 10_000
_MOST_DRAWS = 20_000


def pilot(
    space: ParameterSpace,
    target: Target,
    generator: np.random.Generator,
    progress: Progress,
    start: Doubles | None = None,
) -> Chains:
    """A rough sample of the posterior, from the prior or from draws that are already near it."""
    count = LANES * max(3, (space.size + 2) // 2)
    if start is not None:
        return bridge(target, start, count, generator, progress)
    prior = space.sample_prior(generator, count)
    return temper(Mover(target, generator, order=(1,)), target(prior), 2 + space.size // 4, generator, progress)


def extend_chains(
    target: Target, population: Chains, length: int, generator: np.random.Generator, progress: Progress
) -> Doubles:
    """Posterior draws by parameter, iteration and chain. `length` is that of the series."""
    mover = Mover(target, generator, MOSTLY_FAR)
    count = population.free.shape[1]
    chains = population.take(generator.choice(count, LANES, replace=False).astype(np.int32))
    seen = [population.free]
    kept = []
    made = 0
    most = min(max(_MOST_WORK // length, _FEWEST_DRAWS), _MOST_DRAWS) // chains.free.shape[1]
    for number in range(len(_WARM_UP) + most // _ROUND):
        warming = number < len(_WARM_UP)
        pooled = np.hstack(seen)
        # The mixture changes less with every round, so the chains still converge on the posterior.
        mixture = ProposalMixture.fit(pooled, components_for(pooled, steps_per_draw=3), generator)
        for _ in range(_WARM_UP[number] if warming else _ROUND):
            chains = mover.move(chains, mixture, tune=warming)
            made = made + 1
            seen.append(chains.free)
            kept += [] if warming else [chains.free]
            progress(1 - 1 / (1 + made / 250) ** 2)
        if kept and settled(np.stack(kept, axis=1), _AIMED_RHAT, _AIMED_ESS):
            break
    return np.stack(kept, axis=1)
