"""Corrects draws that are near the posterior, after Cornuet, Marin, Mira and Robert, "Adaptive Multiple Importance
Sampling". Every likelihood that it works out counts towards the result, so it needs far fewer than chains do.
"""

import math

import numpy as np
from scipy.special import softmax

from tickwise.numerics.jit import Doubles
from tickwise.numerics.lanes import LANES
from tickwise.numerics.resampling import at_points
from tickwise.offline.convergence import settled
from tickwise.offline.interfaces import Progress
from tickwise.offline.moves import RULED_OUT, Target
from tickwise.offline.proposal_mixture import ProposalMixture, components_for

_MOST_BATCHES = 14
# A batch is as large as should reach the aim, but within these shares of the aim, so that the proposal can adapt.
_SMALLEST_BATCH = 0.15
_LARGEST_BATCH = 1.0
_AIMED_RHAT = 1.04
# With a smaller share of effective draws than this, after this many batches, chains would do better.
# The share is asked for by degrees, so that a hopeless start is soon given up.
_LEAST_SHARE = 0.05
_TRIAL_BATCHES = 6
# The first proposal counts as this many effective draws in shaping each later one, which is fitted to so many in all.
_TRUST_IN_FIRST = 100
_SHAPING_DRAWS = 2000
_EM_ROUNDS = 4
# Part of each batch is stretched along one parameter or another. Without that, long tails are missed.
_STRETCHED_SHARE = 0.4
_STRETCH = 3.3
_CHAINS = 4
# Their weights put a number on the draws' worth, and the checks of chains must bear out this share of it,
# unless it is so far above what a fit needs that the fit's own report is check enough.
_CONFIRMED_SHARE = 0.88
_AMPLE_ESS = 650


def fit_proposal(draws: Doubles, generator: np.random.Generator) -> ProposalMixture:
    """A first proposal, from draws that are near the posterior."""
    return ProposalMixture.fit(draws, components_for(draws, steps_per_draw=2), generator, _EM_ROUNDS)


def reweigh_draws(
    target: Target, first: ProposalMixture, aimed_ess: int, generator: np.random.Generator, progress: Progress
) -> Doubles | None:
    """Posterior draws by parameter, iteration and chain. None if the `first` proposal is too far from the posterior."""
    pool = _DrawPool(first.means.shape[1])
    mixture = first
    count = _batch_size(aimed_ess / 2, aimed_ess)
    for number in range(1, _MOST_BATCHES + 1):
        pool.add(target, mixture.stretched(_STRETCHED_SHARE, _STRETCH), count, generator)
        if pool.log_posterior.max() <= RULED_OUT / 2:
            return None
        weights = pool.weights()
        ess = 1 / float(np.square(weights).sum())
        progress(min(ess / aimed_ess, 1.0) * number / (number + 1))
        if ess > aimed_ess:
            chains = _as_chains(pool.free, weights, ess, generator)
            if ess > _AMPLE_ESS or settled(chains, _AIMED_RHAT, _CONFIRMED_SHARE * aimed_ess):
                return chains
        if ess < _LEAST_SHARE * min((number - 1) / _TRIAL_BATCHES, 1) * len(weights):
            return None
        mixture = _adapted(first, pool.free, weights, ess, generator)
        count = _batch_size((aimed_ess - ess) * len(weights) / ess, aimed_ess)
    return None


def _batch_size(wanted: float, aimed_ess: int) -> int:
    count = min(max(wanted, _SMALLEST_BATCH * aimed_ess), _LARGEST_BATCH * aimed_ess)
    return LANES * math.ceil(count / LANES)


class _DrawPool:
    """Every draw so far. Each is weighed as if it came from the blend of all the proposals, which bounds its weight."""

    def __init__(self, size: int) -> None:
        self.free = np.empty((size, 0))
        self.log_posterior = np.empty(0)
        self._log_blend = np.empty(0)
        self._proposals: list[tuple[ProposalMixture, int]] = []

    def add(self, target: Target, mixture: ProposalMixture, count: int, generator: np.random.Generator) -> None:
        batch = target(mixture.draw(count, generator))
        log_blend = np.full(count, -np.inf)
        for earlier, drawn in self._proposals:
            log_blend = np.logaddexp(log_blend, np.log(drawn) + earlier.log_density(batch.free))
        self._proposals.append((mixture, count))
        self.free = np.hstack([self.free, batch.free])
        self.log_posterior = np.r_[self.log_posterior, batch.log_prior + batch.log_likelihood]
        log_newest = np.log(count) + mixture.log_density(self.free)
        self._log_blend = np.logaddexp(np.r_[self._log_blend, log_blend], log_newest)

    def weights(self) -> Doubles:
        return softmax(self.log_posterior - self._log_blend)


def _resampled(free: Doubles, weights: Doubles, count: int, generator: np.random.Generator) -> Doubles:
    return free[:, at_points(weights.astype(np.float32), (np.arange(count) + generator.random()) / count)]


def _as_chains(free: Doubles, weights: Doubles, ess: float, generator: np.random.Generator) -> Doubles:
    """Copies of a draw stay side by side, as a chain's refused moves do, so the usual checks allow for them."""
    order = generator.permutation(len(weights))
    draws = _resampled(free[:, order], weights[order], _CHAINS * round(ess), generator)
    return np.ascontiguousarray(draws.reshape(len(free), _CHAINS, -1).transpose(0, 2, 1))


def _adapted(
    first: ProposalMixture, free: Doubles, weights: Doubles, ess: float, generator: np.random.Generator
) -> ProposalMixture:
    """Fitted to the weighted draws, and while those are few, to some from the first proposal, moved to their mean."""
    count = int(_SHAPING_DRAWS * ess / (ess + _TRUST_IN_FIRST))
    components = first.pick(_SHAPING_DRAWS - count, generator)
    borrowed = first.means[components].T + first.noise(components, generator)
    borrowed += ((free * weights).sum(axis=1) - first.mean)[:, None]
    shape = np.hstack([_resampled(free, weights, count, generator), borrowed])
    copies = max(int(_SHAPING_DRAWS / (ess + _TRUST_IN_FIRST)), 1)
    return ProposalMixture.fit(shape, max(components_for(shape, copies), len(first.means)), generator, _EM_ROUNDS)
