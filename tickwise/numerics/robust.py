"""Typical sizes that one wild value cannot set."""

import numpy as np

from tickwise.numerics.jit import Doubles


def typical_size(returns: Doubles, trimmed: float = 0.01) -> float | None:
    """The root mean square, with the largest cut back so that a bad print cannot set it. None if all are zero."""
    sizes = np.abs(returns)
    if not (sizes > 1e-100).any():
        return None
    largest = np.quantile(sizes[sizes > 1e-100], 1 - trimmed)
    return float(np.sqrt(np.mean(np.minimum(sizes, largest) ** 2)))


def typical_gap(gaps: Doubles) -> float:
    """The mean, with the longest 1% cut back so that a night or a weekend cannot set it."""
    return float(np.minimum(gaps, np.quantile(gaps[gaps > 0], 0.99)).mean()) if gaps.any() else 1.0
