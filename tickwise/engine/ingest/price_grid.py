"""Finds the grid that a series' prices lie on."""

import numpy as np

from tickwise.numerics.jit import Doubles
from tickwise.numerics.robust import typical_size

# A grid matters if a cell is this wide next to a typical move, or if this share of the moves is zero.
_COARSE = 0.05
_OFTEN_ZERO = 0.02


def infer_tick_size(changes: Doubles) -> float:
    """The grid that these price changes lie on, or 0 if there is none coarse enough to matter."""
    sizes = np.abs(changes)
    typical = typical_size(changes)
    if typical is None:
        return 0.0
    moved = sizes[sizes > 1e-9 * typical]
    often_zero = len(moved) < (1 - _OFTEN_ZERO) * len(sizes)
    # The step is usually the smallest change, but a few prints may lie off the grid.
    for step in np.unique(np.quantile(moved, [0, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5], method="lower"))[::-1]:
        multiples = np.maximum(np.rint(moved / step), 1)
        on_grid = np.abs(moved / step - multiples) < 0.02
        if on_grid.mean() >= 0.9 and (often_zero or len(moved) >= 10):
            refined = float(moved[on_grid].sum() / multiples[on_grid].sum())
            return float(f"{refined:.7g}") if often_zero or refined > _COARSE * typical else 0.0
    # With no grid, many zeros would make the likelihood unbounded. The smallest change gives them a cell to lie in.
    return float(moved.min()) if often_zero else 0.0
