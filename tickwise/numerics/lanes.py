"""Sixteen problems side by side in one flat array: entry `16 * node + lane`.

A loop over one problem's few dozen nodes is too short to vectorise well. A flat loop over sixteen of them is not.
"""

import numpy as np

from tickwise.numerics.jit import Floats, i64, inner_kernel, kernel

LANES = 16


@kernel
def aligned_zeros(count: int) -> Floats:
    """Starts on a cache line. A vector that straddles two is several times slower to load just after it is stored."""
    padded = np.zeros(count + LANES, np.float32)
    skipped = -(i64(padded.ctypes.data) // 4) % LANES
    return padded[skipped : skipped + count]


@inner_kernel
def fold(values: Floats) -> None:
    """Leaves each lane's sum in the first node, and spoils the rest."""
    nodes = len(values) // LANES
    while nodes > 1:
        kept = (nodes + 1) // 2
        upper = values[kept * LANES : nodes * LANES]
        for i in range(len(upper)):
            values[i] += upper[i]
        nodes = kept


@inner_kernel
def repeat(values: Floats) -> None:
    """Copies the first node to all the others."""
    done = LANES
    while done < len(values):
        rest = values[done : 2 * done]
        for i in range(len(rest)):
            rest[i] = values[i]
        done *= 2
