"""Metropolis-Hastings moves for many chains at once, one chain per column.

Products use `einsum` and not BLAS, whose rounding can depend on its number of threads: a fit must give the same
bits in a worker as in the library.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tickwise.numerics.jit import Doubles, Indices

_REFERENCE_NU = 8.0
_WANTED_ACCEPTANCE = 0.3


class Chains(NamedTuple):
    free: Doubles
    log_prior: Doubles
    log_likelihood: Doubles

    def take(self, columns: Indices) -> "Chains":
        return Chains(self.free[:, columns], self.log_prior[columns], self.log_likelihood[columns])


Target = Callable[[Doubles], Chains]
"""Scores unconstrained parameters."""


class Reference:
    """A multivariate t fitted to draws. Proposals take their shape from it."""

    def __init__(self, draws: Doubles) -> None:
        self.mean = draws.mean(axis=1, keepdims=True)
        centred = draws - self.mean
        covariance = np.einsum("in,jn->ij", centred, centred) / draws.shape[1]
        self.lower = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-14))
        self._whitening = np.linalg.inv(self.lower)

    def distance(self, free: Doubles) -> Doubles:
        """Squared Mahalanobis distance from the mean."""
        return np.square(np.einsum("ij,jn->in", self._whitening, free - self.mean)).sum(axis=0)

    def noise(self, generator: np.random.Generator, count: int) -> Doubles:
        return np.einsum("ij,jn->in", self.lower, generator.standard_normal((len(self.mean), count)))


class Mover:
    """Mostly makes the t-preconditioned Crank-Nicolson move, which leaves the reference unchanged.

    At a step of 1 that is an independent draw, which mixes at once when the reference fits. Smaller steps still work
    in the dozens of dimensions of a many-regime model. Every third move is a random walk, which frees a chain that
    sits where the reference is too thin.
    """

    def __init__(self, target: Target, generator: np.random.Generator) -> None:
        self._target, self._generator = target, generator
        self._steps = [0.7, 0.5]
        self._made = 0

    def move(self, chains: Chains, reference: Reference, power: float = 1.0, tune: bool = False) -> Chains:
        """One move on prior * likelihood ** power. Tuning breaks detailed balance, so it is for warm-up alone."""
        self._made += 1
        walking = self._made % 3 == 0
        step = self._steps[walking]
        free, correction = (self._walk if walking else self._crank_nicolson)(chains.free, reference, step)
        proposed = self._target(free)
        gain = proposed.log_prior - chains.log_prior + power * (proposed.log_likelihood - chains.log_likelihood)
        accepted = -self._generator.standard_exponential(len(gain)) < gain + correction
        if tune:
            self._steps[walking] = min(step * math.exp(accepted.mean() - _WANTED_ACCEPTANCE), 1.0)
        return Chains(*(np.where(accepted, new, old) for new, old in zip(proposed, chains, strict=True)))

    def _walk(self, free: Doubles, reference: Reference, step: float) -> tuple[Doubles, Doubles]:
        count = free.shape[1]
        return free + 2.4 * step * reference.noise(self._generator, count), np.zeros(count)

    def _crank_nicolson(self, free: Doubles, reference: Reference, step: float) -> tuple[Doubles, Doubles]:
        size, count = free.shape
        before = _REFERENCE_NU + reference.distance(free)
        widths = np.sqrt(before / self._generator.chisquare(_REFERENCE_NU + size, count))
        kept = math.sqrt(1 - step**2) * (free - reference.mean)
        moved = reference.mean + kept + step * widths * reference.noise(self._generator, count)
        after = _REFERENCE_NU + reference.distance(moved)
        return moved, 0.5 * (_REFERENCE_NU + size) * np.log(after / before)
