"""The log density of a drawn path and its levels, less its first and last stays, with its gradient."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tickwise.models.hsmm.drawn import REGIME
from tickwise.models.hsmm.parameters import Laws, Reader
from tickwise.numerics.gradients import noise_density
from tickwise.numerics.jit import Doubles, Floats

Indices = NDArray[np.intp]


def path_density(
    reader: Reader, theta: Doubles, path: Floats, befores: Doubles, levels: Doubles
) -> tuple[float, Doubles]:
    laws = Laws._make(each[..., 0] for each in reader.laws(theta[:, None]))
    gradient = np.zeros_like(theta)
    regimes = path[:, REGIME].astype(np.intp)
    seen = np.isfinite(levels)
    total = _add_levels(reader, theta, laws, regimes[seen], befores[seen], levels[seen], gradient)
    if reader.options.regimes > 1:
        starts = np.flatnonzero(np.diff(regimes)) + 1
        total += _add_durations(reader, laws, regimes[starts[:-1]], np.diff(starts) - 1.0, gradient)
    if reader.options.regimes > 2:
        counts = np.zeros_like(laws.matrices)
        np.add.at(counts, (regimes[starts - 1], regimes[starts]), 1)
        total += float(special.xlogy(counts, laws.matrices).sum())
        gradient[reader.moves] = _move_slopes(reader, theta, counts[reader.pairs])
    return total, gradient


def _add_levels(
    reader: Reader, theta: Doubles, laws: Laws, k: Indices, befores: Doubles, levels: Doubles, gradient: Doubles
) -> float:
    rows = reader.rows
    count = reader.options.regimes
    given = reader.given_intercepts[:, 0]
    residuals = levels - laws.intercepts[k] - laws.slopes[k] * befores
    found = noise_density(residuals, laws.sigmas[k], laws.nus[k] if "nu" in rows else None)
    by_intercept = -np.bincount(k, found.by_residual, count)
    gradient[rows["mu"]] = by_intercept * np.where(given, 1, reader.reach(laws.slopes))
    gradient[rows["sigma"]] = np.bincount(k, found.by_scale, count)
    if "ar" in rows:
        through_intercept = np.where(given, reader.offset, -2 * reader.frame.spread * theta[rows["mu"]])
        gradient[rows["ar"]] = by_intercept * through_intercept - np.bincount(k, found.by_residual * befores, count)
    if "nu" in rows:
        gradient[rows["nu"]] = np.bincount(k, found.by_nu, count)
    return found.total


def _add_durations(reader: Reader, laws: Laws, k: Indices, d: Doubles, gradient: Doubles) -> float:
    rows = reader.rows
    count = reader.options.regimes
    r = laws.shapes[k]
    rate = laws.rates[k]
    if "lambda" in rows:
        gradient[rows["lambda"]] = np.bincount(k, d / rate - 1, count)
        return float(np.sum(d * np.log(rate) - rate - special.gammaln(d + 1)))
    gradient[rows["q"]] = np.bincount(k, r / rate - d / np.maximum(1 - rate, 1e-300), count)
    if "r" in rows:
        gradient[rows["r"]] = np.bincount(k, special.digamma(d + r) - special.digamma(r) + np.log(rate), count)
    ways = special.gammaln(d + r) - special.gammaln(r) - special.gammaln(d + 1)
    return float(np.sum(ways + r * np.log(rate) + special.xlog1py(d, -rate)))


def _move_slopes(reader: Reader, theta: Doubles, counts: Doubles) -> Doubles:
    weights, given, rest = reader.weights(theta[:, None])
    counts = counts.reshape(weights.shape)
    mask = reader.given_moves
    others = (counts * ~mask).sum(axis=1, keepdims=True)
    # Given probabilities take from the others, or if there are none, they are weights themselves.
    taken = np.where(mask.all(axis=1, keepdims=True), counts.sum(axis=1, keepdims=True) / given, others / (1 - given))
    return (counts / weights - np.where(mask, taken, others / rest)).ravel()
