"""Particle Gibbs with ancestor sampling, from Lindsten, Jordan and Schön, with NUTS for the parameters."""

import math

import numpy as np

from tickwise.errors import FitError
from tickwise.models.data import Series
from tickwise.models.interfaces.likelihood import IntegrableModel
from tickwise.models.interfaces.paths import Differentiable, DrawnModel
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.blocks import pick_in_blocks
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import gather
from tickwise.offline.backward import simulate_backwards
from tickwise.offline.convergence import settled
from tickwise.offline.costly_mcmc import pilot
from tickwise.offline.interfaces import Progress, Sample
from tickwise.offline.moves import target_of
from tickwise.offline.nuts import nuts_move

_CHAINS = 8
_PARTICLES = 64
_WARM_UP = 60
_ROUND = 100
_MOST_ITERATIONS = 2000
_AIMED_RHAT, _AIMED_ESS, _AIMED_ACCEPTANCE = 1.03, 450, 0.8
_NUDGE = 1e-4
_LEAST_BEND = 0.3


def redraw_paths(
    model: DrawnModel, thetas: Floats, paths: Floats, size: int, series: Series, generator: np.random.Generator
) -> Floats:
    """One sweep of the conditional particle filter for each chain. Paths are by step, row and chain."""
    assert isinstance(model, Differentiable)
    own = [model.redraw_path(thetas[:, i], paths[:, :, i], size, series, generator) for i in range(thetas.shape[1])]
    found = [path for path in own if path is not None]
    return np.stack(found, axis=2) if found else _sweep(model, thetas, paths, size, series, generator)


def _sweep(
    model: DrawnModel, thetas: Floats, paths: Floats, size: int, series: Series, generator: np.random.Generator
) -> Floats:
    """The first particle of each block is held to the chain's old path, and only its ancestors are drawn."""
    seed = int(generator.integers(2**62))
    chains = thetas.shape[1]
    theta = np.repeat(thetas, size, axis=1)
    state = model.initial_state(theta, Draws(seed, 0))
    logs = np.zeros((chains, size), np.float32)
    states = []
    parents = []
    for t, (seq, observation) in enumerate(series.steps()):
        ancestors = np.arange(chains * size, dtype=np.int32).reshape(chains, size)
        if t:
            links = model.log_transition(theta, state, np.repeat(paths[t], size, axis=1), observation, seq)
            ancestors = pick_in_blocks(logs, generator.random((chains, size)))
            ancestors[:, :1] = pick_in_blocks(logs + links.reshape(chains, size), generator.random((chains, 1)))
        state, _ = model.bootstrap_step(theta, gather(state, ancestors.ravel()), observation, Draws(seed, seq))
        state[:, ::size] = paths[t]
        logs = model.log_observation(theta, state, observation, seq).reshape(chains, size)
        states.append(state)
        parents.append(ancestors.ravel())
    columns = pick_in_blocks(logs, generator.random((chains, 1))).ravel()
    drawn = np.empty_like(paths)
    for t in range(len(states) - 1, -1, -1):
        drawn[t], columns = states[t][:, columns], parents[t][columns]
    return drawn


class ParameterMover:
    """NUTS on the parameters given a path, in coordinates that the density's curvature whitens."""

    def __init__(self, space: ParameterSpace, generator: np.random.Generator) -> None:
        assert isinstance(space.model, Differentiable)
        self._space = space
        self._model = space.model
        self._generator = generator
        self._basis = np.eye(space.size)
        self._step = 0.5

    def density(self, free: Doubles, path: Floats, series: Series) -> tuple[float, Doubles]:
        """Less the terms at the path's ends, whose gradient would cost more than all the rest."""
        with np.errstate(all="ignore"):
            theta, stretches, log_prior, prior_slopes = self._space.differentiate(free)
            total, gradient = self._model.path_density(theta, path, series)
            return total + log_prior, gradient[self._space.rows] * stretches + prior_slopes

    def learn_shape(self, free: Doubles, paths: Floats, series: Series) -> None:
        bends = np.zeros((len(free), len(free)))
        for point, path in zip(free.T, paths.transpose(2, 0, 1), strict=True):
            points = point + _NUDGE * np.vstack([np.zeros(len(free)), np.eye(len(free))])
            here, *near = (self.density(each, path, series)[1] for each in points)
            bends += np.nan_to_num((here - near) / _NUDGE, posinf=0, neginf=0) / free.shape[1]
        sizes, axes = np.linalg.eigh((bends + bends.T) / 2)
        self._basis = axes / np.sqrt(np.maximum(np.abs(sizes), _LEAST_BEND))

    def move(self, point: Doubles, path: Floats, series: Series, tune: bool = False) -> Doubles:
        def whitened(shift: Doubles) -> tuple[float, Doubles]:
            log_density, gradient = self.density(point + self._basis @ shift, path, series)
            return log_density, gradient @ self._basis

        with np.errstate(all="ignore"):
            shift, acceptance = nuts_move(whitened, np.zeros(len(point)), self._step, self._generator)
        if tune:
            self._step *= math.exp(0.2 * (acceptance - _AIMED_ACCEPTANCE))
        # NUTS is reversible, so one Metropolis test brings back what its density left out.
        both = np.column_stack([point, point + self._basis @ shift])
        first = series.first(1).steps()[0][1]
        thetas = self._space.constrain_exactly(both)
        old, new = (self._model.log_ends(theta, path, first) for theta in thetas.T)
        allowed = np.isfinite(self._space.log_prior(both)[1])
        return both[:, int(allowed and self._generator.standard_exponential() > old - new)]


def sample_pgas(
    space: ParameterSpace,
    series: Series,
    count: int,
    generator: np.random.Generator,
    progress: Progress,
    start: Doubles | None = None,
) -> Sample:
    whole = space.model
    assert isinstance(whole, IntegrableModel) and isinstance(whole, DrawnModel)
    if series.half_widths.any():
        raise FitError("tick_size: pgas cannot use a price grid; set tick_size to 0, or use mcmc or pmmh")
    target = target_of(space, lambda thetas: whole.log_likelihood(thetas, series))
    start = pilot(space, target, generator, lambda done: progress(0.05 * done), start).free
    free = start[:, generator.choice(start.shape[1], _CHAINS, replace=False)]
    model = whole.drawn()
    paths = simulate_backwards(model, space.constrain(to_floats(free)), _PARTICLES, series, len(series.seqs), generator)
    paths = paths[:, :, ::_PARTICLES].copy()
    mover = ParameterMover(space, generator)
    kept = []
    for number in range(_WARM_UP + _MOST_ITERATIONS):
        paths = redraw_paths(whole, space.constrain(to_floats(free)), paths, _PARTICLES, series, generator)
        if number in (0, _WARM_UP // 2):
            mover.learn_shape(free, paths, series)
        free = np.column_stack(
            [mover.move(free[:, i], paths[:, :, i], series, number < _WARM_UP) for i in range(_CHAINS)]
        )
        kept += [] if number < _WARM_UP else [free]
        progress(1 - 0.95 / (1 + number / 500) ** 2)
        if kept and len(kept) % _ROUND == 0 and settled(np.stack(kept, axis=1), _AIMED_RHAT, _AIMED_ESS):
            break
    chains = np.stack(kept, axis=1)
    return Sample.of_chains(space, series, chains, count, generator)
