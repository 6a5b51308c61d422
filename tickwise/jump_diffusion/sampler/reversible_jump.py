"""Alternates sweeps over the jumps and outliers with moves of the parameters.

Murphy moved one jump and one parameter at a time, under flat priors, and his chains did not converge. Here every gap is
visited in each sweep, and the parameters move in blocks along a shape that is learnt between rounds, which follows the
ridge between `trend_sigma` and `trend_reversion`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import xlog1py, xlogy

from tickwise.errors import FitError
from tickwise.jump_diffusion.model import activity
from tickwise.jump_diffusion.model import layout as at
from tickwise.jump_diffusion.model.definition import ESSENTIAL, ESSENTIAL_ESS, ESSENTIAL_RHAT, JumpDiffusion
from tickwise.jump_diffusion.model.events import gather_jumps, list_jumps
from tickwise.jump_diffusion.model.feed_traits import fitted_gauge
from tickwise.jump_diffusion.sampler import kalman, sweep
from tickwise.models.data import Series
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles
from tickwise.numerics.random import Draws, Purpose
from tickwise.offline.convergence import settled
from tickwise.offline.interfaces import UNEXPLAINED, Progress, Sample
from tickwise.offline.moves import Chains, Mover
from tickwise.offline.proposal_mixture import ProposalMixture

_WARM_UP = (20, 20, 30, 50)
_SHORT_WARM_UP = (30,)
_ROUNDS = (256, 640, 1280)
# A refit is judged on fewer parameters, so a short round often does.
_REFIT_ROUNDS = (128, *_ROUNDS)
# No round starts once the sweeps so far, times the ticks, pass this. It is a count, so that a fit can be repeated.
_MOST_WORK = 2_500_000
_AIMED_RHAT, _AIMED_ESS = 1.04, 450
_SCALE_MOVES, _RATE_MOVES = 4, 3
_READINGS = 64
_RATE_ROWS = (at.OUTLIER_RATE, *range(at.FIRST_JUMP_RATE, at.FIRST_JUMP_RATE + 3))


def _count_chains(ticks: int) -> int:
    """On a short series an iteration's cost is mostly Python's, which further chains share."""
    return 8 if ticks > 1500 else 16


class Block:
    """Some of the parameters, moved together while the rest stand still."""

    def __init__(
        self,
        space: ParameterSpace,
        rows: list[int],
        moves: int,
        score: Callable[[Doubles], Doubles],
        generator: np.random.Generator,
    ) -> None:
        self._space = space
        self._rows = rows
        self._moves = moves
        self._score = score
        self._generator = generator
        self._mover = Mover(self._target, generator)

    def learn(self, draws: Doubles) -> None:
        self._mixture = ProposalMixture.fit(draws[self._rows], 1 if draws.shape[1] < 2000 else 3, self._generator)

    def _target(self, values: Doubles) -> Chains:
        self._free[self._rows] = values
        thetas = np.ascontiguousarray(self._space.constrain_exactly(self._free).T)
        return Chains(values, self._space.log_prior_of(self._rows, values), self._score(thetas))

    def move(self, free: Doubles, tune: bool) -> Doubles:
        self._free = free.copy()
        chains = self._target(free[self._rows])
        for _ in range(self._moves):
            chains = self._mover.move(chains, self._mixture, tune=tune)
        self._free[self._rows] = chains.free
        return self._free


class JumpChains:
    def __init__(
        self, space: ParameterSpace, steps: Doubles, generator: np.random.Generator, start: Doubles | None = None
    ) -> None:
        self.space = space
        self.steps = steps
        self._generator = generator
        chains = _count_chains(len(steps))
        self.events = kalman.Events.none(chains, len(steps))
        spans = steps[:, activity.SPAN]
        self._exposure = spans[spans <= kalman.LONG_GAP].sum()
        self._has_long_gaps = spans.max() > kalman.LONG_GAP
        self._observed = np.isfinite(steps[:, activity.MOVE]).sum()
        rates = [index for index, row in enumerate(space.rows) if row in _RATE_ROWS]
        scales = [index for index in range(space.size) if index not in rates]
        blocks = ((scales, _SCALE_MOVES, self._score_ticks), (rates, _RATE_MOVES, self._score_events))
        self._blocks = [Block(space, rows, moves, score, generator) for rows, moves, score in blocks if rows]
        draws = space.sample_prior(generator, 1000) if start is None else start[:, :1000]
        self.free = draws[:, :chains].copy()
        self.learn(draws)

    def learn(self, draws: Doubles) -> None:
        for block in self._blocks:
            block.learn(draws.reshape(len(draws), -1))

    def _score_ticks(self, thetas: Doubles) -> Doubles:
        return kalman.log_likelihoods(thetas, self.steps, *self.events)

    def _score_events(self, thetas: Doubles) -> Doubles:
        rates = thetas[:, at.FIRST_JUMP_RATE : at.FIRST_JUMP_RATE + 3].T
        outlier_rate = thetas[:, at.OUTLIER_RATE]
        jumps = self._counts[:3]
        outliers = self._counts[3]
        score = (xlogy(jumps, rates) - rates * self._exposure).sum(axis=0)
        score += xlogy(outliers, outlier_rate) + xlog1py(self._observed - outliers, -outlier_rate)
        return score + self._score_ticks(thetas) if self._has_long_gaps else score

    def _each_chain(self) -> list[tuple[Doubles, Doubles, Any, Any, Any, Any]]:
        thetas = np.ascontiguousarray(self.space.constrain_exactly(self.free).T)
        return [(theta, self.steps, *self.events.of(chain)) for chain, theta in enumerate(thetas)]

    def iterate(self, tune: bool) -> Doubles:
        for chain in self._each_chain():
            draws = Draws(int(self._generator.integers(2**62)), 0)
            uniforms = draws.uniforms(Purpose.FIT, len(self.steps) * sweep.UNIFORMS_PER_GAP)
            sweep.sweep(*chain, uniforms.reshape(len(self.steps), -1))
        self._counts = sweep.count_events(self.events.counts, self.events.kinds, self.events.outliers)
        for block in self._blocks:
            self.free = block.move(self.free, tune)
        return self.free

    def read(self, jumps: Doubles) -> Doubles:
        """Each chain as a particle, in columns. Their jumps are added to the table."""
        return np.column_stack([sweep.read_chain(*chain, jumps) for chain in self._each_chain()])


def sample_jumps(
    space: ParameterSpace,
    series: Series,
    count: int,
    generator: np.random.Generator,
    progress: Progress,
    start: Doubles | None = None,
) -> Sample:
    steps, gauge = tabulate_series(space, series)
    run = JumpChains(space, steps, generator, start)
    made = 0

    def iterate(tune: bool) -> Doubles:
        nonlocal made
        made += 1
        progress(1 - 1 / (1 + made / 400) ** 2)
        return run.iterate(tune)

    judged = list(range(space.size))
    aims = (_AIMED_RHAT, _AIMED_ESS)
    if start is not None:
        judged = [index for index in judged if space.free_names[index] in ESSENTIAL]
        aims = ESSENTIAL_RHAT, ESSENTIAL_ESS
    for length in _WARM_UP if start is None else _SHORT_WARM_UP:
        run.learn(np.stack([iterate(tune=True) for _ in range(length)][length // 3 :], axis=1))
    for length in _ROUNDS if start is None else _REFIT_ROUNDS:
        jumps = np.zeros((len(steps), 3, 4))
        kept = []
        readings = []
        for index in range(length):
            kept.append(iterate(tune=False))
            if index % (length // _READINGS) == 0:
                readings.append(np.vstack([run.free, run.read(jumps)]))
        chains = np.stack(kept, axis=1)
        if settled(chains[judged], *aims) or made * len(steps) > _MOST_WORK:
            break
        run.learn(chains)
    pooled = np.hstack(readings)
    if not np.isfinite(pooled).all():
        raise FitError(UNEXPLAINED)
    chosen = pooled[:, generator.choice(pooled.shape[1], count, replace=count > pooled.shape[1])]
    state = np.vstack([chosen[space.size :], np.tile(gauge[:, None], count)])
    found = list_jumps(gather_jumps(jumps / pooled.shape[1]), space.scale, space.time_scale)
    return Sample(chains, to_floats(chosen[: space.size]), state, found)


def tabulate_series(space: ParameterSpace, series: Series) -> tuple[Doubles, Doubles]:
    """The table of steps, and the gauge after the last."""
    model = space.model
    assert isinstance(model, JumpDiffusion)
    if not series.gaps.any():
        raise FitError(f"time: {model.name} works in continuous time, and no time passes between these ticks")
    gauge = fitted_gauge(series, model.active)
    from_mean = -np.nancumsum(series.values).sum() / (len(series.values) + 1)
    gauge[activity.LEVEL] = from_mean if model.anchor is None else series.levels[0]
    return activity.tabulate(gauge, model.active, series.values, series.half_widths, series.gaps), gauge
