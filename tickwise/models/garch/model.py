"""What the family's members share. Each says how its parameters make a rule and a noise."""

from abc import abstractmethod
from typing import Any

import numpy as np

from tickwise.models.data import Observation, Prediction, Series
from tickwise.models.garch import kernels
from tickwise.models.interfaces.likelihood import ExactModel
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.skewed_t import draw_noise
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.merging import merged_mixture
from tickwise.numerics.mixture import Family
from tickwise.numerics.random import Draws
from tickwise.numerics.summaries import summary_of

NORMAL_NOISE = np.empty((0, 0), np.float32)


class KnownVariance(DrawnModel, ExactModel):
    methods = ("mcmc", "em")
    cheap_likelihood = True
    state_rows = kernels.STATE_ROWS
    kind: int

    @abstractmethod
    def rule(self, theta: Floats) -> Floats:
        """The recursion's coefficients, (`kernels.RULE_ROWS`, n), for `theta` (parameters, n)."""

    @abstractmethod
    def terms(self, theta: Floats) -> Floats:
        """The noise for `theta`, (`skewed_t.TERMS`, n), or `NORMAL_NOISE`. A new array, since kernels write to it."""

    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        return kernels.first_state(self.kind, self.rule(theta))

    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        rule = self.rule(theta)
        start = kernels.first_state(self.kind, rule)
        return kernels.forward(self.kind, rule, self.terms(theta), start, series.values, series.half_widths)

    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        values, half_widths = np.array([observation.value]), np.array([observation.half_width])
        state, logs = kernels.forward(self.kind, self.rule(theta), self.terms(theta), state, values, half_widths)
        return state, logs.astype(np.float32)

    def smooth_series(self, theta: Floats, series: Series) -> Floats:
        """Later returns say nothing more of a variance, except through the parameters."""
        return self.filtered_states(theta, series)

    def draw_paths(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats:
        return self.smooth_series(theta, series)

    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        """Columns with equal parameters have equal states, so no parent is likelier than another."""
        return np.zeros(theta.shape[1], np.float32)

    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        before = state.copy()
        before[[kernels.NEXT_LOG_VARIANCE, kernels.NEXT_MEAN]] = state[[kernels.LOG_VARIANCE, kernels.MEAN]]
        return self.step(theta, before, observation, Draws(0, seq))[1]

    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        terms = self.terms(theta)
        tables = kernels.components(terms, state, weights)
        family = Family.TWO_PIECE_T if len(terms) else Family.T
        return Prediction(merged_mixture(tables, family, *kernels.moments(state, weights), symmetric=False))

    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        return {"volatility": summary_of(_sds(state), weights, scale)}

    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        terms = self.terms(theta)
        shocks = generator.standard_normal(theta.shape[1:])
        if len(terms):
            shocks = draw_noise(terms, shocks, generator.random(len(shocks)), generator)
        state = self.after_shocks(theta, state, shocks.astype(np.float32))
        return state, state[kernels.MEAN] + _sds(state) * shocks

    def after_shocks(self, theta: Floats, state: Floats, shocks: Floats) -> Floats:
        """The state after a step in which each column has a shock of its own, (n,). It may write over them."""
        return kernels.after_shocks(self.kind, self.rule(theta), state, shocks)

    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        return {"volatility": _sds(state).astype(np.float64) * scale}


def _sds(state: Floats) -> Floats:
    return np.exp(np.float32(0.5) * state[kernels.LOG_VARIANCE])
