"""Models whose likelihood has no Monte Carlo error. The package's overview gives the shapes of the arguments."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.particles import ParticleModel
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.random import Draws


class IntegrableModel(ParticleModel):
    sampler = "mcmc"
    methods: ClassVar[tuple[str, ...]] = ("mcmc",)
    cheap_likelihood: ClassVar[bool] = False
    """True if a sampler can afford a hundred thousand evaluations."""
    likelihood_cost: int = 0
    """For a cheap one that varies: how many numbers it updates at each step."""

    @abstractmethod
    def log_likelihood(self, theta: Floats, series: Series) -> Doubles:
        """Of the whole `series`, (n,), for each column of `theta` (parameters, n)."""

    @abstractmethod
    def state_after(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats:
        """The state after `series`, (rows, n), for each column of `theta`, in the form that `step` takes."""


class ExactModel(IntegrableModel):
    """Its whole state sums out, so `step` draws nothing, and its weight is the predictive density."""

    @abstractmethod
    def smooth_series(self, theta: Floats, series: Series) -> Floats:
        """The state at each step given the whole `series`, (steps, rows, n), in the form that `describe` takes.

        Where the state is a function of the earlier returns, as a GARCH variance is, this is `filtered_states`.
        """

    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        """The state after `series`, (rows, n), and its log likelihood, (n,). A kernel here makes fits far quicker."""
        state = self.initial_state(theta, Draws(0, 0))
        log_likelihood = np.zeros(theta.shape[1])
        for seq, observation in series.steps():
            state, log_weights = self.step(theta, state, observation, Draws(0, seq))
            log_likelihood += log_weights
        return state, log_likelihood

    def filtered_states(self, theta: Floats, series: Series) -> Floats:
        """The state after each step of `series`, (steps, rows, n)."""
        state = self.initial_state(theta, Draws(0, 0))
        states = np.empty((len(series.values), *state.shape), np.float32)
        for t, (seq, observation) in enumerate(series.steps()):
            state = states[t] = self.step(theta, state, observation, Draws(0, seq))[0]
        return states

    def log_likelihood(self, theta: Floats, series: Series) -> Doubles:
        return self.filter_series(theta, series)[1]

    def state_after(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats:
        return self.filter_series(theta, series)[0]

    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        return self.step(theta, state, observation, draws)[1]
