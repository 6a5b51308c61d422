"""The sampler for seeds and refits, which need only as many effective draws as a filter's population can use.

It corrects a rough law by importance sampling: Laplace's approximation, or for a refit a law that is fitted to the
live population. Where neither is to be trusted, the tempering and chains of `mcmc.py` take over.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tickwise.models.data import Series
from tickwise.models.interfaces.likelihood import IntegrableModel
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles
from tickwise.offline.importance import fit_proposal, reweigh_draws
from tickwise.offline.interfaces import Progress, Sample
from tickwise.offline.laplace import approximate, approximate_near
from tickwise.offline.mcmc import Aim, sample_exact
from tickwise.offline.moves import Target, target_of

_Attempt = Callable[[Progress], Doubles | None]


class _Effort(NamedTuple):
    starts: int
    """Of Newton's method."""
    seed_ess: int
    refit_ess: int
    trusts_population: bool
    """Whether a refit takes the population's shape, or only its place. One that draws its state narrows too fast."""


# The aims leave a margin over the 400 effective draws that a fit needs to count as converged.
_LEAST_AIM = 470
_CHEAP = _Effort(starts=16, seed_ess=1500, refit_ess=960, trusts_population=True)
_COSTLY = _Effort(starts=4, seed_ess=_LEAST_AIM, refit_ess=_LEAST_AIM, trusts_population=False)
# A population keeps about this share of its particles effective, so more draws than that would be wasted on it.
_USABLE_SHARE = 0.7
_AIM_OF_CHAINS = Aim(rhat=1.03, ess=1000)
_PRIOR_DRAWS = 256
# With fewer observations, or more parameters, posteriors have funnels and modes that importance sampling misses.
_FEWEST_PER_REGIME = 400
_MOST_PARAMETERS = 12
_MOST_WITHOUT_REGIMES = 13
# The share of the progress bar that each attempt has, and the share of that for the climbs.
_ATTEMPT_SHARE = 0.3
_CLIMBED = 0.3


def sample_quickly(
    space: ParameterSpace,
    series: Series,
    count: int,
    generator: np.random.Generator,
    progress: Progress,
    start: Doubles | None = None,
) -> Sample:
    model = space.model
    assert isinstance(model, IntegrableModel)
    target = target_of(space, lambda theta: model.log_likelihood(theta, series))
    effort = _CHEAP if model.cheap_likelihood else _COSTLY
    attempts = list[_Attempt]()
    if _suits_laplace(space, series):
        aim = _usable(effort.seed_ess, count)
        attempts.append(partial(_from_modes, space, target, effort.starts, aim, generator))
    if start is not None:
        aim = _usable(effort.refit_ess, count)
        climbs = bool(attempts) and not effort.trusts_population
        near = partial(_from_nearest_mode, space) if climbs else _from_population
        attempts.insert(0, partial(near, start, target, aim, generator))
    for number, attempt in enumerate(attempts):
        chains = attempt(_between(progress, number * _ATTEMPT_SHARE, (number + 1) * _ATTEMPT_SHARE))
        if chains is not None:
            return Sample.of_chains(space, series, chains, count, generator)
    rest = _between(progress, len(attempts) * _ATTEMPT_SHARE, 1)
    return sample_exact(space, series, count, generator, rest, start, _AIM_OF_CHAINS)


def _usable(aim: int, particles: int) -> int:
    return min(aim, max(int(_USABLE_SHARE * particles), _LEAST_AIM))


def _suits_laplace(space: ParameterSpace, series: Series) -> bool:
    observations = int(np.isfinite(series.values).sum())
    most = _MOST_PARAMETERS if space.model.regimes > 1 else _MOST_WITHOUT_REGIMES
    return space.size <= most and observations >= _FEWEST_PER_REGIME * space.model.regimes


def _from_population(
    start: Doubles, target: Target, aim: int, generator: np.random.Generator, progress: Progress
) -> Doubles | None:
    return reweigh_draws(target, fit_proposal(start, generator), aim, generator, progress)


def _from_nearest_mode(
    space: ParameterSpace, start: Doubles, target: Target, aim: int, generator: np.random.Generator, progress: Progress
) -> Doubles | None:
    mode = approximate_near(target, space.sample_prior(generator, _PRIOR_DRAWS), start, _between(progress, 0, _CLIMBED))
    if mode is None:
        return None
    return reweigh_draws(target, mode, aim, generator, _between(progress, _CLIMBED, 1))


def _from_modes(
    space: ParameterSpace, target: Target, starts: int, aim: int, generator: np.random.Generator, progress: Progress
) -> Doubles | None:
    prior_draws = space.sample_prior(generator, _PRIOR_DRAWS)
    modes = approximate(target, prior_draws, starts, _between(progress, 0, _CLIMBED))
    if modes is None:
        return None
    return reweigh_draws(target, modes, aim, generator, _between(progress, _CLIMBED, 1))


def _between(progress: Progress, low: float, high: float) -> Progress:
    return lambda done: progress(low + (high - low) * done)
