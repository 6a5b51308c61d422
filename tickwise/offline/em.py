"""Maximum likelihood by SMC-EM, after Nkemnole and Abass, "Parameter Estimation of a Class of Hidden Markov Model
with Diagnostics".

The E-step draws paths of the state by backward simulation. The M-step is one Newton step on their mean log density, as
in Lange, "A Gradient Algorithm Locally Equivalent to the EM Algorithm", so a model needs no formulas of its own.

EM creeps when the state is as hidden as a volatility is. So it starts from a tempered pilot, and where the likelihood
can be computed, the last steps climb that directly, as in Liu and Rubin's ECME.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tickwise.models.data import Series
from tickwise.models.interfaces.likelihood import IntegrableModel
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles, Floats
from tickwise.offline.backward import simulate_backwards
from tickwise.offline.costly_mcmc import pilot
from tickwise.offline.interfaces import Progress
from tickwise.offline.moves import target_of
from tickwise.offline.newton import Objective, climb, slopes
from tickwise.offline.pmmh import estimate_likelihoods, noisy_pilot

_PARTICLES = 1024
_PATHS = 64
_MOST_HELD = 2**25
_MOST_ITERATIONS = 40
_MOST_CLIMBS = 40
# The least gains in log likelihood that are worth another iteration, and another direct step.
_LEAST_GAIN = 0.05
_LEAST_CLIMB = 1e-3
# Differences are taken over these many of the pilot's standard deviations. An estimated likelihood needs the second.
_NEAR = 0.3
_FAR = 1.2
_PRECISE_SHARE = 32
# An unconstrained parameter with a larger standard error than this is at a bound, or is not identified.
_LOOSEST = 4.0

Iterate = Callable[[Doubles, int], Doubles]
"""One iteration of EM from a point, given how many there have been."""


class Estimate(NamedTuple):
    free: Doubles
    covariance: Doubles
    """Of `free`. It is 0 for a parameter that the likelihood says nothing of."""
    log_likelihood: float
    iterations: int
    converged: bool


def estimate(space: ParameterSpace, series: Series, generator: np.random.Generator, progress: Progress) -> Estimate:
    model = space.model
    assert isinstance(model, DrawnModel)
    if isinstance(model, IntegrableModel):
        target = target_of(space, lambda thetas: model.log_likelihood(thetas, series))
        population = pilot(space, target, generator, lambda done: progress(0.4 * done))
    else:
        population, _, size = noisy_pilot(space, series, generator, lambda done: progress(0.4 * done))
        size *= _PRECISE_SHARE
        target = target_of(space, lambda thetas: estimate_likelihoods(model, thetas, size, series, generator))
    root = np.linalg.cholesky(np.cov(population.free).reshape(space.size, -1) + 1e-8 * np.eye(space.size)).astype(float)
    start = population.free[:, population.log_likelihood.argmax()]
    finish = _iterate_and_climb if isinstance(model, IntegrableModel) else _iterate_and_average

    def likelihood(free: Doubles) -> Doubles:
        return target(free).log_likelihood

    def iterate(point: Doubles, number: int) -> Doubles:
        progress(0.4 + 0.55 * number / (number + 5))
        return em_step(space, series, point, _NEAR * root, generator)

    return finish(iterate, likelihood, start, root)


def em_step(
    space: ParameterSpace, series: Series, point: Doubles, basis: Doubles, generator: np.random.Generator
) -> Doubles:
    model = space.model
    theta = space.constrain(to_floats(point[:, None]))
    length = len(series.values)
    assert isinstance(model, DrawnModel)
    model = model.drawn()
    paths = model.draw_paths(np.repeat(theta, _PATHS, axis=1), series, generator)
    if paths is None:
        stride = max(min(_PARTICLES, _MOST_HELD // length) // _PATHS, 1)
        paths = simulate_backwards(model, theta, stride * _PATHS, series, length, generator)[:, :, ::stride]
    expected = target_of(space, lambda thetas: _mean_log_density(model, thetas, paths, series))
    return climb(lambda free: expected(free).log_likelihood, point, basis)[0]


def _mean_log_density(model: DrawnModel, thetas: Floats, paths: Floats, series: Series) -> Doubles:
    """Of the paths and the observations together, for each column. The first state's own density is left out."""
    count = thetas.shape[1]
    theta = np.repeat(thetas, _PATHS, axis=1)
    totals = np.zeros(count * _PATHS)
    previous = None
    for drawn, (seq, observation) in zip(paths, series.steps(), strict=True):
        state = np.tile(drawn, count)
        totals += model.log_observation(theta, state, observation, seq)
        if previous is not None:
            totals += model.log_transition(theta, previous, state, observation, seq)
        previous = state
    return totals.reshape(count, -1).mean(axis=1)


def _iterate_and_climb(iterate: Iterate, likelihood: Objective, point: Doubles, root: Doubles) -> Estimate:
    iterations = 0
    gain = np.inf
    while gain > _LEAST_GAIN and iterations < _MOST_ITERATIONS:
        later = iterate(point, iterations)
        iterations = iterations + 1
        gain = np.diff(likelihood(np.column_stack([point, later]))).item()
        point = later if gain > 0 else point
    for _ in range(_MOST_CLIMBS):
        point, gain = climb(likelihood, point, _NEAR * root)
        if gain < _LEAST_CLIMB:
            break
    covariance = _covariance(likelihood, point, _NEAR * root)
    return Estimate(point, covariance, likelihood(point[:, None]).item(), iterations, gain < _LEAST_CLIMB)


def _iterate_and_average(iterate: Iterate, likelihood: Objective, point: Doubles, root: Doubles) -> Estimate:
    """Monte Carlo error keeps the iterations moving, so the estimate is the mean of the later ones."""
    points = [point]
    for number in range(_MOST_ITERATIONS):
        points.append(iterate(points[-1], number))
    earlier, later = np.mean(np.reshape(points[1 + _MOST_ITERATIONS // 2 :], (2, -1, len(point))), axis=1)
    point = (earlier + later) / 2
    settled = np.abs(np.linalg.solve(root, later - earlier)).max() < 1
    log_likelihood = likelihood(np.tile(point[:, None], 4)).mean()
    covariance = _covariance(likelihood, point, _FAR * root)
    return Estimate(point, covariance, float(log_likelihood), _MOST_ITERATIONS, bool(settled))


def _covariance(likelihood: Objective, point: Doubles, basis: Doubles) -> Doubles:
    """From the observed information. Parameters that it says nothing of are held, the loosest first."""
    covariance = np.zeros_like(basis)
    found = slopes(likelihood, point, basis)
    if found is None:
        return covariance
    inverse = np.linalg.inv(basis)
    kept = list(range(len(point)))
    information = inverse.T @ found[1] @ inverse
    while kept:
        bends, axes = np.linalg.eigh(information[np.ix_(kept, kept)])
        variances = np.square(axes) @ (1 / np.maximum(bends, 1e-9))
        if variances.max() < _LOOSEST**2 and bends.min() > 0:
            covariance[np.ix_(kept, kept)] = axes / bends @ axes.T
            break
        del kept[variances.argmax()]
    return covariance
