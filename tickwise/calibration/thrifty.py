"""MCMC for a likelihood that is costly: a small tempered population, then a few chains that keep all they draw.

The likelihood may be an unbiased estimate, because no move works out that of its current point again.
"""

import numpy as np

from tickwise.calibration.base import Progress
from tickwise.calibration.convergence import diagnose
from tickwise.calibration.moves import Chains, Mover, Target
from tickwise.calibration.reference import Reference, components_for
from tickwise.calibration.tempering import temper
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles
from tickwise.numerics.lanes import LANES

# Mostly the two moves that can cross the whole posterior at once.
_ORDER = (1, 0, 1, 0, 1, 0, 2)
_WARM_UP, _ROUND = (14, 21), 35
_AIMED_RHAT, _AIMED_ESS = 1.04, 450
# Sampling gives up once the draws times the series' length pass the first, though never before the second.
_MOST_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 70_000_000, 10_000, 20_000


def pilot(space: ParameterSpace, target: Target, generator: np.random.Generator, progress: Progress) -> Chains:
    """A rough sample of the posterior."""
    prior = space.sample_prior(generator, LANES * max(3, (space.size + 2) // 2))
    return temper(Mover(target, generator, order=(1,)), target(prior), 2 + space.size // 4, generator, progress)


def extend_chains(
    target: Target, population: Chains, length: int, generator: np.random.Generator, progress: Progress
) -> Doubles:
    """Posterior draws by parameter, iteration and chain. `length` is that of the series."""
    mover, count = Mover(target, generator, _ORDER), population.free.shape[1]
    chains = population.take(generator.choice(count, LANES, replace=False).astype(np.int32))
    seen, kept, made = [population.free], [], 0
    most = min(max(_MOST_WORK // length, _FEWEST_DRAWS), _MOST_DRAWS) // chains.free.shape[1]
    for number in range(len(_WARM_UP) + most // _ROUND):
        warming, pooled = number < len(_WARM_UP), np.hstack(seen)
        # The reference changes less with every round, so the chains still converge on the posterior.
        reference = Reference.fit(pooled, components_for(pooled, steps_per_draw=3), generator)
        for _ in range(_WARM_UP[number] if warming else _ROUND):
            chains, made = mover.move(chains, reference, tune=warming), made + 1
            seen.append(chains.free)
            kept += [] if warming else [chains.free]
            progress(1 - 1 / (1 + made / 250) ** 2)
        if kept and all(rhat < _AIMED_RHAT and ess > _AIMED_ESS for rhat, ess in map(diagnose, np.stack(kept, axis=1))):
            break
    return np.stack(kept, axis=1)
