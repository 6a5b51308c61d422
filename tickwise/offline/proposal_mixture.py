"""A mixture of multivariate t laws, fitted to draws, from which proposals take their shape.

One component will do for a well-identified model. When a regime is barely visited the posterior is a funnel, and each
stretch of it needs its own. Products use kernels and `einsum`, and not BLAS, whose rounding can depend on its number of
threads: a fit must give the same bits in a worker as in the library.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise.numerics.jit import Doubles, kernel, summing_kernel

NU = 8.0
_MOST_DRAWS = 6400
_EM_ROUNDS = 12
MOST_COMPONENTS = 6
_DRAWS_PER_DIMENSION = 25
# The component that is wide in every parameter has the weight of this many that are wide in one.
_FUNNEL_PARTS = 3
_FUNNEL_WIDTH = 2.5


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
    def __init__(self, weights: Doubles, means: Doubles, lowers: Doubles) -> None:
        """Each has a row per component. `lowers` are the Cholesky factors of their scale matrices."""
        self.weights = weights
        self.means = np.ascontiguousarray(means)
        self.lowers = lowers
        self._whitening = np.ascontiguousarray(np.linalg.inv(lowers))
        self._log_heights = np.log(weights) - np.log(np.einsum("kii->ki", lowers)).sum(axis=1)

    @classmethod
    def _of_shares(cls, draws: Doubles, shares: Doubles) -> "ProposalMixture":
        """Each component takes the moments of its share of the draws, pulled a little towards those of them all."""
        size = len(draws)
        counts = shares.sum(axis=1) + 1e-9
        means, scatter = _moments(draws, shares, counts)
        covariances = (scatter + size * np.diag(draws.var(axis=1) * 0.05 + 1e-14)) / (counts[:, None, None] + size)
        return cls(counts / counts.sum(), means, np.linalg.cholesky(covariances))

    @classmethod
    def fit(
        cls, draws: Doubles, components: int, generator: np.random.Generator, rounds: int = _EM_ROUNDS
    ) -> "ProposalMixture":
        """By EM, starting from clusters around random draws."""
        if draws.shape[1] > _MOST_DRAWS:
            draws = draws.take(generator.choice(draws.shape[1], _MOST_DRAWS, replace=False), axis=1)
        draws = np.ascontiguousarray(draws, np.float64)
        mixture = cls._of_shares(draws, np.ones((1, draws.shape[1])))
        if components > 1:
            centres = draws[:, generator.choice(draws.shape[1], components, replace=False)].T.copy()
            nearest = _distances(draws, centres, mixture._whitening.repeat(components, axis=0)).argmin(axis=0)
            mixture = cls._of_shares(draws, (nearest == np.arange(components)[:, None]).astype(np.float64))
            for _ in range(rounds):
                mixture = cls._of_shares(draws, mixture.locate(draws).shares)
        return mixture

    @property
    def mean(self) -> Doubles:
        return np.einsum("k,ki->i", self.weights, self.means)

    def stretched(self, share: float, width: float) -> "ProposalMixture":
        """With this `share` of its mass moved to further components, each `width` times as wide in one parameter.

        One more is wide in them all, for a funnel, where one parameter's tail is what lets another spread.
        """
        apart = self.means - self.mean
        within = np.einsum("k,kia,kja->ij", self.weights, self.lowers, self.lowers)
        covariance = within + np.einsum("k,ki,kj->ij", self.weights, apart, apart)
        # The other parameters follow the stretched one as far as they are correlated with it.
        ways = covariance / np.sqrt(np.diag(covariance))[:, None]
        lowers = np.linalg.cholesky(covariance + (width**2 - 1) * np.einsum("ki,kj->kij", ways, ways))
        size = len(covariance)
        funnel = _FUNNEL_WIDTH * np.linalg.cholesky(covariance)
        parts = np.r_[np.ones(size), _FUNNEL_PARTS]
        weights = np.r_[(1 - share) * self.weights, share * parts / parts.sum()]
        means = np.vstack([self.means, np.tile(self.mean, (size + 1, 1))])
        return ProposalMixture(weights, means, np.concatenate([self.lowers, lowers, [funnel]]))

    def locate(self, points: Doubles) -> Located:
        distances = _distances(np.ascontiguousarray(points, np.float64), self.means, self._whitening)
        logs = self._log_heights[:, None] - 0.5 * (NU + len(points)) * np.log1p(distances / NU)
        peak = logs.max(axis=0)
        heights = np.exp(logs - peak)
        total = heights.sum(axis=0)
        return Located(distances, heights / total, peak + np.log(total))

    def log_density(self, points: Doubles) -> Doubles:
        """As `locate` gives it, but quicker."""
        distances = _distances(np.ascontiguousarray(points, np.float64), self.means, self._whitening)
        peak = self._log_heights.max()
        total = _total_height(distances, np.exp(self._log_heights - peak), int(NU) + len(points))
        return peak + np.log(np.maximum(total, 1e-300))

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


@summing_kernel
def _moments(draws: Doubles, shares: Doubles, counts: Doubles) -> tuple[Doubles, Doubles]:
    """Each component's mean, (components, size), and its scatter about that, (components, size, size)."""
    size, count = draws.shape
    means = np.empty((len(shares), size))
    scatter = np.empty((len(shares), size, size))
    centred = np.empty((size, count))
    for component in range(len(shares)):
        share = shares[component]
        for row in range(size):
            total = 0.0
            for i in range(count):
                total += share[i] * draws[row, i]
            mean = means[component, row] = total / counts[component]
            for i in range(count):
                centred[row, i] = draws[row, i] - mean
            for column in range(row + 1):
                total = 0.0
                for i in range(count):
                    total += share[i] * centred[row, i] * centred[column, i]
                scatter[component, row, column] = scatter[component, column, row] = total
    return means, scatter


@kernel
def _total_height(distances: Doubles, heights: Doubles, power: int) -> Doubles:
    """The sum over components of height * (1 + distance / NU) ** (-power / 2), with no logarithm, which is slow."""
    count = distances.shape[1]
    total = np.zeros(count)
    roots = np.empty(count)
    terms = np.empty(count)
    for component in range(len(heights)):
        for i in range(count):
            roots[i] = np.sqrt(NU / (NU + distances[component, i]))
            terms[i] = heights[component]
        for _ in range(power):
            for i in range(count):
                terms[i] *= roots[i]
        for i in range(count):
            total[i] += terms[i]
    return total


@kernel
def _distances(points: Doubles, means: Doubles, whitening: Doubles) -> Doubles:
    """Squared, from each mean to each point, (components, points). `whitening` is a stack of lower triangles."""
    size, count = points.shape
    distances = np.zeros((len(means), count))
    whitened = np.empty(count)
    for component in range(len(means)):
        for row in range(size):
            for i in range(count):
                whitened[i] = 0.0
            for column in range(row + 1):
                factor = whitening[component, row, column]
                mean = means[component, column]
                for i in range(count):
                    whitened[i] += factor * (points[column, i] - mean)
            for i in range(count):
                distances[component, i] += whitened[i] * whitened[i]
    return distances
