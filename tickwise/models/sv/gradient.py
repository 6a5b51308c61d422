"""The log density of a path of log variances and its returns, with its gradient, for `sv` and `sv-t`."""

import math

import numpy as np

from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.paths import Differentiable
from tickwise.numerics.gradients import noise_density
from tickwise.numerics.jit import Doubles, Floats


class PathDensity(Differentiable):
    """`theta` is mu, phi, sigma and for t noise nu."""

    def path_density(self, theta: Doubles, path: Floats, series: Series) -> tuple[float, Doubles]:
        mu, phi, sigma, *nus = theta
        xs = path[:, 0].astype(np.float64)
        seen = np.isfinite(series.values)
        steps = noise_density(xs[1:] - mu - phi * (xs[:-1] - mu), sigma)
        gradient = [
            (phi - 1) * steps.by_residual.sum(),
            (steps.by_residual * (mu - xs[:-1])).sum(),
            steps.by_scale.sum(),
        ]
        scales = np.exp(xs[seen] / 2) * (math.sqrt(1 - 2 / nus[0]) if nus else 1)
        noise = noise_density(series.values[seen], scales, *nus)
        gradient += [(noise.by_nu + noise.by_scale * scales / (nu * (nu - 2))).sum() for nu in nus]
        return steps.total + noise.total, np.array(gradient)

    def log_ends(self, theta: Doubles, path: Floats, observation: Observation) -> float:
        return noise_density(path[0, 0] - theta[0], theta[2] / math.sqrt(1 - theta[1] ** 2)).total
