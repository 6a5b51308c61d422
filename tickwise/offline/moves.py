"""Metropolis-Hastings moves for many chains at once, one chain per column."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles, Floats, Indices
from tickwise.offline.proposal_mixture import NU, ProposalMixture

_WANTED_ACCEPTANCE = 0.3
MOSTLY_FAR = (1, 0, 1, 0, 1, 0, 2)
"""A cycle for a `Mover` that is mostly the two moves that can cross the whole posterior at once."""
RULED_OUT = -1e30
"""The log likelihood of the impossible. It is finite, so that two of them can be compared."""


class Chains(NamedTuple):
    free: Doubles
    log_prior: Doubles
    log_likelihood: Doubles

    def take(self, columns: Indices) -> "Chains":
        return Chains(self.free[:, columns], self.log_prior[columns], self.log_likelihood[columns])


Target = Callable[[Doubles], Chains]
"""Scores unconstrained parameters."""


def target_of(space: ParameterSpace, log_likelihood: Callable[[Floats], Doubles]) -> Target:
    """The likelihood is worked out only where the prior allows."""

    def target(free: Doubles) -> Chains:
        log_prior = space.log_prior(free)
        logs = np.full(free.shape[1], RULED_OUT)
        if (allowed := np.isfinite(log_prior)).any():
            logs[allowed] = np.fmax(log_likelihood(space.constrain(to_floats(free[:, allowed]))), RULED_OUT)
        return Chains(free, log_prior, logs)

    return target


class Mover:
    """Makes three kinds of move in turn.

    An independent draw from the mixture mixes at once where the mixture fits, and crosses between modes. The
    t-preconditioned Crank-Nicolson move also leaves the mixture unchanged, but takes smaller steps, which still work
    in the dozens of dimensions of a many-regime model. A random walk in a few parameters frees a chain that sits where
    the mixture is too thin.
    """

    def __init__(self, target: Target, generator: np.random.Generator, order: tuple[int, ...] = (0, 1, 2)) -> None:
        """`order` is the cycle of moves, by their places above."""
        self._target = target
        self._generator = generator
        self._order = order
        self._kinds = (self._independent, self._crank_nicolson, self._walk)
        self._steps = [1.0, 0.7, 0.5]
        self._made = 0

    def move(self, chains: Chains, mixture: ProposalMixture, power: float = 1.0, tune: bool = False) -> Chains:
        """One move on prior * likelihood ** power. Tuning breaks detailed balance, so it is for warm-up alone."""
        kind = self._order[self._made % len(self._order)]
        self._made = self._made + 1
        free, correction = self._kinds[kind](chains.free, mixture, self._steps[kind])
        proposed = self._target(free)
        # A start may lie just outside the prior. If its proposal does too, the gain is NaN and nothing moves.
        with np.errstate(invalid="ignore"):
            gain = proposed.log_prior - chains.log_prior + power * (proposed.log_likelihood - chains.log_likelihood)
        accepted = -self._generator.standard_exponential(len(gain)) < gain + correction
        if tune:
            self._steps[kind] = min(self._steps[kind] * math.exp(accepted.mean() - _WANTED_ACCEPTANCE), 1.0)
        return Chains(*(np.where(accepted, new, old) for new, old in zip(proposed, chains, strict=True)))

    def _independent(self, free: Doubles, mixture: ProposalMixture, _: float) -> tuple[Doubles, Doubles]:
        moved = mixture.draw(free.shape[1], self._generator)
        return moved, mixture.locate(free).log_density - mixture.locate(moved).log_density

    def _crank_nicolson(self, free: Doubles, mixture: ProposalMixture, step: float) -> tuple[Doubles, Doubles]:
        size, count = free.shape
        here = mixture.locate(free)
        components = mixture.pick(count, self._generator, here.shares)
        means = mixture.means[components].T
        distances = here.distances[components, np.arange(count)]
        widths = step * np.sqrt((NU + distances) / self._generator.chisquare(NU + size, count))
        moved = means + math.sqrt(1 - step**2) * (free - means) + widths * mixture.noise(components, self._generator)
        return moved, here.log_density - mixture.locate(moved).log_density

    def _walk(self, free: Doubles, mixture: ProposalMixture, step: float) -> tuple[Doubles, Doubles]:
        """Its shape does not depend on where the chain is, so it is symmetric."""
        size, count = free.shape
        noise = mixture.noise(mixture.pick(count, self._generator), self._generator)
        chosen = self._generator.random(free.shape) < min(3 / size, 1)
        return free + 3 * step * noise * chosen, np.zeros(count)
