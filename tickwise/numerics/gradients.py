"""The log density of normal or Student t noise, with its slopes."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from tickwise.numerics.elementary import LOG_SQRT_2PI


class NoiseDensity(NamedTuple):
    """The sum over the residuals, and each one's slopes."""

    total: float
    by_residual: Any
    by_scale: Any
    by_nu: Any = 0.0


def noise_density(residuals: Any, scales: Any, nus: Any = None) -> NoiseDensity:
    """Normal if there are no nus."""
    z = residuals / scales
    if nus is None:
        return NoiseDensity(
            float(np.sum(-0.5 * z * z - np.log(scales) - LOG_SQRT_2PI)), -z / scales, (z * z - 1) / scales
        )
    half = (nus + 1) / 2
    spread = np.log1p(z * z / nus)
    pull = (nus + 1) / (nus + z * z)
    logs = gammaln(half) - gammaln(nus / 2) - 0.5 * np.log(math.pi * nus) - half * spread - np.log(scales)
    by_nu = 0.5 * (digamma(half) - digamma(nus / 2) - spread + (pull * z * z - 1) / nus)
    return NoiseDensity(float(logs.sum()), -pull * z / scales, (pull * z * z - 1) / scales, by_nu)
