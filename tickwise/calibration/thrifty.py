"""MCMC for a likelihood that is costly: a small tempered population, then a few chains that keep all they draw.

The likelihood may be an unbiased estimate, because no move works out that of its current point again.
"""

import numpy as np

from tickwise.calibration.base import Progress
from tickwise.calibration.convergence import settled
from tickwise.calibration.moves import MOSTLY_FAR, Chains, Mover, Target
from tickwise.calibration.reference import Reference, components_for
from tickwise.calibration.tempering import bridge, temper
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles
from tickwise.numerics.lanes import LANES

_WARM_UP, _ROUND = (14, 21), 35
_AIMED_RHAT, _AIMED_ESS = 1.04, 450
# Sampling gives up once the draws times the series' length pass the first, though never before the second.
_MOST_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 70_000_000, 10_000, 20_000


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
    mover, count = Mover(target, generator, MOSTLY_FAR), population.free.shape[1]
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
        if kept and settled(np.stack(kept, axis=1), _AIMED_RHAT, _AIMED_ESS):
            break
    return np.stack(kept, axis=1)
