"""Split R-hat and effective draws, after Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-Normalization,
Folding, and Localization: An Improved R-hat for Assessing Convergence of MCMC".

`draws` has a row per iteration and a column per chain.
"""

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import ndtri

from tickwise.numerics.jit import Doubles

# Chains that never moved have no R-hat. This stands in, because only finite numbers leave.
_STUCK = 99.0


def diagnose(draws: Doubles) -> tuple[float, float]:
    """R-hat, the worse of the bulk's and the tails', and the effective number of draws."""
    half = len(draws) // 2
    # From here on a chain is a row, since sums along rows are several times quicker.
    split = np.ascontiguousarray(np.vstack([draws[:half].T, draws[-half:].T]))
    if not np.ptp(split, axis=1).any():
        return _STUCK, 1.0
    bulk, tails = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    return min(max(_rhat(bulk), _rhat(tails)), _STUCK), _effective_draws(bulk)


def settled(chains: Doubles, worst_rhat: float, fewest_draws: float) -> bool:
    """`chains` is a stack of `draws`, one for each parameter."""
    return all(rhat < worst_rhat and ess > fewest_draws for rhat, ess in map(diagnose, chains))


def _normal_scores(draws: Doubles) -> Doubles:
    """Rejected moves repeat a value, so ties share their mean rank."""
    _, places, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (draws.size + 0.25))[places].reshape(draws.shape)


def _variances(draws: Doubles) -> tuple[float, float]:
    """The variance within chains, and the pooled estimate that also counts their disagreement."""
    within = max(float(draws.var(axis=1, ddof=1).mean()), 1e-300)
    return within, within * (1 - 1 / draws.shape[1]) + float(draws.mean(axis=1).var(ddof=1))


def _rhat(draws: Doubles) -> float:
    within, pooled = _variances(draws)
    return float(np.sqrt(pooled / within))


def _effective_draws(draws: Doubles) -> float:
    """Sums the autocorrelations in pairs while they are positive and falling, as Geyer does."""
    length = draws.shape[1]
    padded = next_fast_len(2 * length, real=True)
    within, pooled = _variances(draws)
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), padded)) ** 2
    autocovariance = np.fft.irfft(power.mean(axis=0), padded)[: length - length % 2] / length
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1
    pairs = np.minimum.accumulate(correlation.reshape(-1, 2).sum(axis=1))
    steps_per_draw = 2 * float(pairs[pairs > 0].sum()) - 1
    return draws.size / max(steps_per_draw, 1 / float(np.log10(draws.size)))
