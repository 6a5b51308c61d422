"""What every member of the family does. A preset names its noise and adds that noise's parameters."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from tickwise.models import markov
from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.compiled import CompiledModel
from tickwise.models.interfaces.likelihood import IntegrableModel
from tickwise.models.interfaces.model import Defaults
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.log_variance import LEAST_LOG_VARIANCE, MOST_LOG_VARIANCE
from tickwise.models.sv import forecast, lattice, particles, tick
from tickwise.models.sv import layout as at
from tickwise.models.sv.noise import noise_terms
from tickwise.models.sv.particles import propagate
from tickwise.models.sv.sampling import draw_returns
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.lanes import LANES
from tickwise.numerics.mixture import Family
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.stepwise import Stepwise

# The filter has forgotten its start within this many steps, so the last state needs no earlier ones.
_MEMORY = 250


class StochasticVolatility(CompiledModel, DrawnModel, IntegrableModel):
    noise: ClassVar[int]
    methods: ClassVar[tuple[str, ...]] = ("mcmc", "pmmh", "em")
    defaults = Defaults(refit_every=125)
    tick_kernels = tick.KERNELS

    def __init__(self, options: Any) -> None:
        self.layout = np.array([self.noise, self.regimes], np.int32)
        self.forecast_family = forecast.FAMILIES.get(self.noise, Family.T)

    def _own(self, theta: Floats) -> Floats:
        """The rows after sigma: the noise's parameters, or the moves between regimes."""
        return theta[self._phi_row + 2 :]

    @property
    def _phi_row(self) -> int:
        return 0 if self.noise == at.MIXTURE else self.regimes

    def _first_shares(self, theta: Floats) -> Floats:
        if self.regimes == 1:
            return np.ones((1, theta.shape[1]), np.float32)
        return markov.stationary(self._own(theta), self.regimes)

    def _assemble(self, theta: Floats, log_variances: Doubles, known: Any) -> Floats:
        """A state as it is before any observation. `known` is 1 for each particle's regime."""
        others: dict[int, Any] = {at.JUMPS: self._own(theta)[:1], at.LEVERAGE: np.zeros((2, theta.shape[1]))}
        rest = known if self.regimes > 1 else others.get(self.noise, known[:0])
        return np.ascontiguousarray(np.vstack([log_variances, rest]), np.float32)

    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        count = theta.shape[1]
        phi, sigma = theta[self._phi_row : self._phi_row + 2]
        known = markov.draw_regimes(self._first_shares(theta), draws.uniforms(Purpose.REGIME, count))
        levels = (known[: self._phi_row] * theta[: self._phi_row]).sum(axis=0)
        xs = levels + sigma / np.sqrt(1 - phi * phi) * draws.normals(Purpose.START, 1, count)[0]
        return self._assemble(theta, np.clip(xs, LEAST_LOG_VARIANCE, MOST_LOG_VARIANCE), known)

    def _integrate(self, theta: Floats, series: Series) -> Iterator[lattice.Integral]:
        """For a vector's width of columns at a time."""
        count = theta.shape[1]
        steps = np.column_stack([series.values, series.half_widths])
        for first in range(0, count, LANES):
            lanes = theta.take(np.minimum(np.arange(first, first + LANES), count - 1), axis=1)
            yield lattice.integrate(self.noise, noise_terms(self.noise, self._own(lanes)), self._dynamics(lanes), steps)

    def _dynamics(self, theta: Floats) -> lattice.Dynamics:
        exact = theta.astype(np.float64)
        none = np.zeros(theta.shape[1])
        levels = np.clip(exact[: self._phi_row], -100, 100) if self._phi_row else none[None]
        phi = exact[self._phi_row]
        sigma = exact[self._phi_row + 1]
        rho = exact[-1] if self.noise == at.LEVERAGE else none
        matrices = markov.matrices(self._own(theta), self.regimes)
        return lattice.Dynamics(levels, phi, sigma, rho, self._first_shares(theta), matrices)

    def log_likelihood(self, theta: Floats, series: Series) -> Doubles:
        return np.concatenate([each.log_likelihoods for each in self._integrate(theta, series)])[: theta.shape[1]]

    def state_after(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats:
        # A chain repeats its draws, and each distinct one needs only one pass.
        distinct, places = np.unique(theta, axis=1, return_inverse=True)
        groups, lanes = np.divmod(places.ravel(), LANES)
        drawn = np.empty((2, theta.shape[1]))
        for group, integral in enumerate(self._integrate(distinct, series.last(_MEMORY))):
            columns = np.flatnonzero(groups == group)
            drawn[:, columns] = integral.draw(lanes[columns], generator.random(len(columns)))
        xs, regimes = drawn
        state = self._assemble(theta, xs, np.eye(self.regimes)[:, regimes.astype(int)])
        tick.observe(self.layout, theta, state, float(series.values[-1]), float(series.half_widths[-1]))
        return state

    def bootstrap_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        state = propagate(self.noise, self.regimes, theta, state, *draws, False)
        return state, tick.observe(self.layout, theta, state, observation.value, observation.half_width)

    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        laws = particles.next_laws(self.noise, self.regimes, theta, previous)
        if self.regimes == 1:
            return particles.log_normal_densities(state[0], laws[0], laws[1])
        known = state[at.FIRST_REGIME :]
        logs = particles.log_normal_densities(state[0], particles.mean_over_regimes(laws, known), laws[-1])
        return logs + markov.log_move(self._own(theta), previous[at.FIRST_REGIME :], known)

    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        return tick.observe(self.layout, theta, state.copy(), observation.value, observation.half_width)

    def name_state(self, volatility: dict[str, Stepwise], others: Stepwise) -> dict[str, Any]:
        if self.noise == at.JUMPS:
            return {"volatility": volatility, "jump_probability": others[0]}
        return ({"regimes": list(others)} if self.regimes > 1 else {}) | {"volatility": volatility}

    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        seed = int(generator.integers(2**62))
        state = propagate(self.noise, self.regimes, theta, state, seed, seq, False)
        returns, jumped = draw_returns(self.noise, self._own(theta), state[0], generator)
        if self.noise == at.JUMPS:
            state[at.JUMP] = jumped
        if self.noise == at.LEVERAGE:
            state[at.LAST_RETURN] = returns
            state[at.SEEN] = 1
        return state, returns

    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        truth = {"volatility": forecast.volatilities(self.noise, self._own(theta), state[0]).astype(np.float64) * scale}
        if self.noise == at.JUMPS:
            return truth | {"jump": state[at.JUMP].astype(np.int64)}
        return {"regime": state[at.FIRST_REGIME :].argmax(axis=0)} | truth if self.regimes > 1 else truth
