"""Corrects draws that are near the posterior, after Cornuet, Marin, Mira and Robert, "Adaptive Multiple Importance
Sampling". Every likelihood that it works out counts towards the result, so it needs far fewer than chains do.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from tickwise.numerics.jit import Doubles
from tickwise.numerics.resampling import at_points
from tickwise.offline.convergence import settled
from tickwise.offline.interfaces import Progress
from tickwise.offline.moves import Target
from tickwise.offline.proposal_mixture import ProposalMixture, components_for

_BATCH_SHARE = 1 / 3
_MOST_BATCHES = 28
_AIMED_RHAT = 1.04
# With a smaller share of effective draws than this, after this many batches, chains would do better.
_LEAST_SHARE = 0.1
_TRIAL_BATCHES = 8
# The starting draws count as this many effective ones in shaping each proposal, which is fitted to so many in all.
_TRUST_IN_START = 30
_SHAPING_DRAWS = 3000
_CHAINS = 4
# Batches are widened by these in turn. Without a wide one, long tails are missed and the sd comes out too small.
_WIDTHS = (1.0, 1.7, 1.0)


def reweigh_draws(
    target: Target, start: Doubles, aimed_ess: int, generator: np.random.Generator, progress: Progress
) -> Doubles | None:
    """Posterior draws by parameter, iteration and chain. None if the start is too far from the posterior."""
    mixtures = list[ProposalMixture]()
    shape = start
    free = start[:, :0]
    log_posterior = np.empty(0)
    ess = 0.0
    for number in range(1, _MOST_BATCHES + 1):
        mixtures.append(_proposal(shape, ess, _WIDTHS[(number - 1) % len(_WIDTHS)], generator))
        batch = target(mixtures[-1].draw(round(aimed_ess * _BATCH_SHARE), generator))
        free = np.hstack([free, batch.free])
        log_posterior = np.r_[log_posterior, batch.log_prior + batch.log_likelihood]
        if not np.isfinite(log_posterior).any():
            return None
        weights = softmax(log_posterior - logsumexp([each.locate(free).log_density for each in mixtures], axis=0))
        ess = 1 / float(np.square(weights).sum())
        progress(min(ess / aimed_ess, 1.0) * number / (number + 1))
        if ess > aimed_ess and settled(chains := _as_chains(free, weights, generator), _AIMED_RHAT, aimed_ess):
            return chains
        if number >= _TRIAL_BATCHES and ess < _LEAST_SHARE * len(weights):
            return None
        shape = _next_shape(start, free, weights, ess, generator)
    return None


def _proposal(shape: Doubles, ess: float, width: float, generator: np.random.Generator) -> ProposalMixture:
    centre = shape.mean(axis=1, keepdims=True)
    copies = max(int(_SHAPING_DRAWS / (ess + _TRUST_IN_START)), 1)
    return ProposalMixture.fit(centre + width * (shape - centre), components_for(shape, copies), generator)


def _resampled(free: Doubles, weights: Doubles, count: int, generator: np.random.Generator) -> Doubles:
    return free[:, at_points(weights.astype(np.float32), (np.arange(count) + generator.random()) / count)]


def _as_chains(free: Doubles, weights: Doubles, generator: np.random.Generator) -> Doubles:
    """Copies of a draw stay side by side, as a chain's refused moves do, so the usual checks allow for them."""
    draws = _resampled(free, weights, 4 * len(weights), generator)
    return np.ascontiguousarray(draws.reshape(len(free), _CHAINS, -1).transpose(0, 2, 1))


def _next_shape(start: Doubles, free: Doubles, weights: Doubles, ess: float, generator: np.random.Generator) -> Doubles:
    """The weighted draws, and while those are few, the starting ones moved to their mean."""
    count = int(_SHAPING_DRAWS * ess / (ess + _TRUST_IN_START))
    borrowed = start[:, : _SHAPING_DRAWS - count] + ((free * weights).sum(axis=1) - start.mean(axis=1))[:, None]
    return np.hstack([_resampled(free, weights, count, generator), borrowed])
