"""The parameters' posterior between fits: a few weighted draws, and the normal law that redraws them.

So few draws cannot estimate a covariance, and one that was estimated from them again and again would collapse. Their
weights therefore move only the mean. The covariance is the fit's, narrowed as further ticks would narrow it.
"""

import numpy as np

from tickwise.numerics.jit import Doubles

# The covariance stops narrowing at this multiple of the fit's ticks, so that the mean can go on moving for good.
_MOST_GROWTH = 4.0
# The share of a redrawn value that comes from its ancestor, which keeps parameters and state loosely together.
_KEPT = 0.7
_PULL = 0.25


def shape_of(draws: Doubles, prior_sds: Doubles) -> Doubles:
    """The axes of the draws' covariance in columns, then a row of their variances over the prior's, then the mean."""
    scaled = (draws - draws.mean(axis=1, keepdims=True)) / prior_sds[:, None]
    shares, axes = np.linalg.eigh(np.einsum("in,jn->ij", scaled, scaled) / draws.shape[1])
    return np.vstack([prior_sds[:, None] * axes, np.maximum(shares, 1e-12), draws.mean(axis=1)])


def root_of(shape: Doubles, growth: float) -> Doubles:
    """A square root of the covariance once there are `growth` times as many ticks. Only the data's part narrows."""
    shares = shape[-2]
    return shape[:-2] * np.sqrt(shares / (1 + np.maximum(1 - shares, 0) * (min(growth, _MOST_GROWTH) - 1)))


def pulled_back(shape: Doubles, mean: Doubles) -> Doubles:
    """Where the ticks say little, the weights are mostly noise, and the mean would wander off without this."""
    axes, shares, fitted = shape[:-2], shape[-2], shape[-1]
    return mean - np.einsum("ij,j->i", axes, _PULL * np.minimum(shares, 1) * np.linalg.solve(axes, mean - fitted))


def redraw(ancestors: Doubles, mean: Doubles, root: Doubles, normals: Doubles) -> Doubles:
    """Draws near the ancestors, with exactly this mean and, where there are enough of them, exactly this covariance."""
    size, count = ancestors.shape
    places = np.einsum("ij,jn->in", np.linalg.inv(root), ancestors - mean[:, None])
    places = _KEPT * places + np.sqrt(1 - _KEPT**2) * normals
    places -= places.mean(axis=1, keepdims=True)
    if count > size + 1:
        variances, axes = np.linalg.eigh(np.einsum("in,jn->ij", places, places) / count)
        places = np.einsum("ij,jn->in", np.einsum("ik,k,jk->ij", axes, variances**-0.5, axes), places)
    return mean[:, None] + np.einsum("ij,jn->in", root, places)
