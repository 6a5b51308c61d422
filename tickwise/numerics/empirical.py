"""A forecast distribution known only through draws from it."""

from dataclasses import dataclass

import numpy as np

from tickwise.numerics.jit import Doubles


@dataclass(frozen=True, slots=True)
class Empirical:
    ordered: Doubles
    mean: float
    sd: float

    def cdf(self, x: float) -> float:
        return float(np.searchsorted(self.ordered, x)) / len(self.ordered)

    def lower_tails(self, levels: Doubles) -> Doubles:
        """For each level up to 1/2, the quantile and the mean of what lies below it."""
        counts = np.maximum(np.rint(levels * len(self.ordered)).astype(int), 1)
        quantiles = (self.ordered[counts - 1] + self.ordered[counts]) / 2
        return np.column_stack([quantiles, self.ordered.cumsum()[counts - 1] / counts])

    def mirrored(self) -> "Empirical":
        return Empirical(-self.ordered[::-1], -self.mean, self.sd)
