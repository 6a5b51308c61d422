"""A mixture of multivariate t laws, fitted to draws, from which proposals take their shape.

One component will do for a well-identified model. When a regime is barely visited the posterior is a funnel, and each
stretch of it needs its own. Products use `einsum` and not BLAS, whose rounding can depend on its number of threads: a
fit must give the same bits in a worker as in the library.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise.numerics.jit import Doubles

NU = 8.0
_MOST_DRAWS = 6400
_EM_ROUNDS = 12
MOST_COMPONENTS = 6
_DRAWS_PER_DIMENSION = 25


def components_for(draws: Doubles, steps_per_draw: int = 1) -> int:
    """How many components these draws can support, if it takes this many of them to make an effective one."""
    return min(max(draws.shape[1] // (_DRAWS_PER_DIMENSION * steps_per_draw * len(draws)), 1), MOST_COMPONENTS)


class Located(NamedTuple):
    """Where some points lie. The first two arrays have a row per component."""

    distances: Doubles
    """Squared Mahalanobis distances."""
    shares: Doubles
    log_density: Doubles


class ProposalMixture:
    def __init__(self, draws: Doubles, shares: Doubles) -> None:
        """Each component takes the moments of its share of the draws, pulled a little towards those of them all."""
        size = len(draws)
        counts = shares.sum(axis=1) + 1e-9
        self.weights = counts / counts.sum()
        self.means = np.einsum("kn,in->ki", shares, draws) / counts[:, None]
        centred = draws - self.means[:, :, None]
        scatter = np.einsum("kin,kjn->kij", centred * shares[:, None], centred)
        covariances = (scatter + size * np.diag(draws.var(axis=1) * 0.05 + 1e-14)) / (counts[:, None, None] + size)
        self.lowers = np.linalg.cholesky(covariances)
        self._whitening = np.linalg.inv(self.lowers)
        self._log_heights = np.log(self.weights) - np.log(np.einsum("kii->ki", self.lowers)).sum(axis=1)

    @classmethod
    def fit(cls, draws: Doubles, components: int, generator: np.random.Generator) -> "ProposalMixture":
        """By EM, starting from clusters around random draws."""
        if draws.shape[1] > _MOST_DRAWS:
            draws = draws.take(generator.choice(draws.shape[1], _MOST_DRAWS, replace=False), axis=1)
        mixture = cls(draws, np.ones((1, draws.shape[1])))
        if components > 1:
            points = np.einsum("ij,jn->in", mixture._whitening[0], draws)
            centres = points[:, generator.choice(draws.shape[1], components, replace=False)]
            nearest = np.square(points - centres.T[:, :, None]).sum(axis=1).argmin(axis=0)
            mixture = cls(draws, (nearest == np.arange(components)[:, None]).astype(np.float64))
            for _ in range(_EM_ROUNDS):
                mixture = cls(draws, mixture.locate(draws).shares)
        return mixture

    def locate(self, points: Doubles) -> Located:
        distances = np.square(np.einsum("kij,kjn->kin", self._whitening, points - self.means[:, :, None])).sum(axis=1)
        logs = self._log_heights[:, None] - 0.5 * (NU + len(points)) * np.log1p(distances / NU)
        peak = logs.max(axis=0)
        heights = np.exp(logs - peak)
        total = heights.sum(axis=0)
        return Located(distances, heights / total, peak + np.log(total))

    def noise(self, components: NDArray[np.intp], generator: np.random.Generator) -> Doubles:
        """A column of normal noise for each entry, with that component's covariance."""
        lowers = self.lowers[components]
        return np.einsum("nij,nj->in", lowers, generator.standard_normal(lowers.shape[:2]))

    def pick(self, count: int, generator: np.random.Generator, shares: Doubles | None = None) -> NDArray[np.intp]:
        """Components, by their weights or by a column of shares for each pick."""
        bounds = (self.weights[:, None] if shares is None else shares).cumsum(axis=0)[:-1]
        return (generator.random(count) > bounds).sum(axis=0)

    def draw(self, count: int, generator: np.random.Generator) -> Doubles:
        components = self.pick(count, generator)
        widths = np.sqrt(NU / generator.chisquare(NU, count))
        return self.means[components].T + widths * self.noise(components, generator)
