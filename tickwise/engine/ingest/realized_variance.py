"""A bar's realised variance from its ticks, in bounded memory, and not inflated by bid-ask bounce.

The sum of squared tick returns counts every hop between the bid and the ask, and on real trades is several times too
large. So each price is taken for a random walk plus independent noise. The returns are then MA(1), and the walk's
variance is found by maximum likelihood (Xiu, "Quasi-maximum likelihood estimation of volatility with high frequency
data"). That is never negative, and it needs no bandwidth.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.fft import dst

FEWEST_LEVELS = 5
MOST_LEVELS = 256
# The MA(1) coefficients that are tried. 0 is no noise, and 1 is nothing else. Without the negative ones, chance could
# only ever lower the estimate for a market with no bounce.
_COEFFICIENTS = 1 - np.geomspace(1.4, 0.03, 96)


class ThinnedPath(NamedTuple):
    """Every `stride`-th of a bar's log prices. When there are too many, every second one is dropped."""

    levels: tuple[float, ...] = ()
    stride: int = 1
    seen: int = 0
    """How many it has been given."""
    last: float = 0.0

    def then(self, level: float) -> "ThinnedPath":
        levels = self.levels if self.seen % self.stride else (*self.levels, level)
        if len(levels) > MOST_LEVELS:
            return ThinnedPath(levels[::2], 2 * self.stride, self.seen + 1, level)
        return ThinnedPath(levels, self.stride, self.seen + 1, level)

    def variance(self) -> float | None:
        """From the first level to the last. None if there are too few to tell the walk from the noise."""
        if self.seen < FEWEST_LEVELS:
            return None
        kept_last = (self.seen - 1) % self.stride == 0
        return _variance_of_walk(self.levels if kept_last else (*self.levels, self.last))


# A tick is asked for the step that it would make, and then makes it.
@functools.lru_cache(maxsize=8)
def _variance_of_walk(levels: tuple[float, ...]) -> float:
    returns = np.diff(levels)
    count = len(returns)
    size = float(np.abs(returns).max())
    if size == 0:
        return 0.0
    # The sine transform makes MA(1) returns independent, with these variances for each unit of the innovations'.
    powers = np.square(dst(returns / size, type=1, norm="ortho"))
    cosines = np.cos(np.pi * np.arange(1, count + 1) / (count + 1))
    squares = np.square(_COEFFICIENTS)
    spectra = (1 + squares)[:, None] - 2 * np.outer(_COEFFICIENTS, cosines)
    innovations = (powers / spectra).sum(axis=1)
    determinants = (1 - squares ** (count + 1)) / (1 - squares)
    best = np.argmin(count * np.log(innovations) + np.log(determinants))
    return float(innovations[best] * ((1 - _COEFFICIENTS[best]) * size) ** 2)
