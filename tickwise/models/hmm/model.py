"""Zero-mean returns whose scale switches among Markov regimes. Each particle carries its exact regime probabilities."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import xlogy

from tickwise.models import markov
from tickwise.models.data import Observation, Series
from tickwise.models.hmm import kernels
from tickwise.models.interfaces.compiled import CompiledModel
from tickwise.models.interfaces.likelihood import ExactModel
from tickwise.models.interfaces.model import Defaults
from tickwise.models.interfaces.paths import Differentiable
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.gradients import noise_density
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.stepwise import Stepwise
from tickwise.schema.priors import LogNormal, Uniform
from tickwise.schema.validation import NotBoolean, StrictModel

Noise = Literal["normal", "t"]


class HiddenMarkovOptions(StrictModel):
    regimes: Annotated[int, Field(ge=1, le=6), NotBoolean] = 2
    """The number of regimes."""
    noise: list[Noise] | None = None
    """Each regime's noise, or one name for all. By default it is normal in regime 0 and t above it."""

    @model_validator(mode="before")
    @classmethod
    def _spell_out_noise(cls, options: dict[str, Any]) -> dict[str, Any]:
        regimes, noise = options.get("regimes", 2), options.get("noise")
        count = int(regimes) if regimes in (*range(1, 7), *"123456") else 1
        if noise is None:
            noise = ["normal"] + ["t"] * (count - 1)
        return {**options, "noise": [noise] * count if isinstance(noise, str) else noise}

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        if len(self.noise or ()) != self.regimes:
            raise ValueError(f'noise must be "normal", "t", or a list of them with {self.regimes} entries (regimes)')
        return self


class HiddenMarkov(CompiledModel, Differentiable, ExactModel):
    name = "hmm"
    description = "Hidden Markov model: zero-mean returns whose scale switches among regimes."
    Options = HiddenMarkovOptions
    methods = ("mcmc", "pmmh", "pgas", "em")
    cheap_likelihood = True
    # Its exact filter loses few particles, so they need little jitter, and jitter blurs the skew of nu's posterior.
    defaults = Defaults(algorithm_options={"discount": 0.998})
    symmetric = True
    tick_kernels = kernels.KERNELS
    constraint = (
        "regimes are in order of standard deviation, calmest first, and the p_i_j out of a regime add up to at most 1"
    )

    def __init__(self, options: HiddenMarkovOptions) -> None:
        self.regimes = options.regimes
        heavy = [regime for regime, noise in enumerate(options.noise or ()) if noise == "t"]
        moves = markov.move_parameters(self.regimes, stay=10)
        self.parameters = (*_scales(self.regimes), *map(_degrees_of_freedom, heavy), *moves)
        self.layout = self._nu_rows = np.full(self.regimes, -1, np.int32)
        self._nu_rows[heavy] = self.regimes + np.arange(len(heavy))
        self._first_move = self.regimes + len(heavy)

    def rest_before_refit(self, period: int) -> int:
        """Its refits are cheap, so one need not wait, unless the spec has asked for fewer of them."""
        return 0 if period <= self.defaults.refit_every else super().rest_before_refit(period)

    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        return markov.stationary(theta[self._first_move :], self.regimes)

    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        start = markov.stationary(theta[self._first_move :], self.regimes)
        return kernels.forward(theta, self._nu_rows, start, series.values, series.half_widths)

    def smooth_series(self, theta: Floats, series: Series) -> Floats:
        states = self.filtered_states(theta, series)
        for t in range(len(states) - 2, -1, -1):
            states[t] = markov.look_back(theta[self._first_move :], states[t], states[t + 1])
        return states

    def _draw_state(self, state: Floats, draws: Draws) -> Floats:
        return markov.draw_regimes(state, draws.uniforms(Purpose.REGIME, state.shape[1]))

    def adapted_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        state, log_predictive = self.step(theta, state, observation, draws)
        return self._draw_state(state, draws), log_predictive

    def bootstrap_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        state = self._draw_state(markov.advance(theta[self._first_move :], state), draws)
        return state, self.log_observation(theta, state, observation, draws.seq)

    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        return markov.log_move(theta[self._first_move :], previous, state)

    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        if math.isnan(observation.value):
            return np.zeros(theta.shape[1], np.float32)
        return (kernels.log_densities(theta, self._nu_rows, observation.value, observation.half_width) * state).sum(
            axis=0
        )

    def name_state(self, volatility: dict[str, Stepwise], others: Stepwise) -> dict[str, Any]:
        return {"regimes": list(others), "volatility": volatility}

    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        count = theta.shape[1]
        columns = np.arange(count)
        bounds = markov.advance(theta[self._first_move :], state).cumsum(axis=0)
        regime = (generator.random(count) > bounds[:-1]).sum(axis=0)
        nu = kernels.regime_nus(theta, self._nu_rows)[regime, columns]
        noise = generator.standard_normal((count,))
        heavy = np.isfinite(nu)
        noise[heavy] *= np.sqrt(nu[heavy] / generator.chisquare(nu[heavy]))
        known = (regime == np.arange(self.regimes)[:, None]).astype(np.float32)
        return known, noise * theta[regime, columns]

    def path_density(self, theta: Doubles, path: Floats, series: Series) -> tuple[float, Doubles]:
        gradient = np.zeros_like(theta)
        matrix = markov.matrices(theta[self._first_move :, None], self.regimes)[:, :, 0]
        counts = np.einsum("ti,tj->ij", path[:-1], path[1:], dtype=float)
        moved = ~np.eye(self.regimes, dtype=bool)
        ratios = counts / np.maximum(matrix, 1e-300)
        total = float(xlogy(counts, matrix).sum())
        gradient[self._first_move :] = (ratios - np.diag(ratios)[:, None])[moved]
        for regime, row in enumerate(self._nu_rows):
            own = series.values[(path[:, regime] == 1) & np.isfinite(series.values)]
            found = noise_density(own, theta[regime], theta[row] if row >= 0 else None)
            total = total + found.total
            gradient[regime] = found.by_scale.sum()
            if row >= 0:
                gradient[row] = found.by_nu.sum()
        return total, gradient

    def log_ends(self, theta: Doubles, path: Floats, observation: Observation) -> float:
        law = self.initial_state(theta.astype(np.float32)[:, None], Draws(0, 0))[:, 0]
        return math.log(max(float(law @ path[0]), 1e-300))

    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        sds = kernels.regime_sds(theta, self._nu_rows)
        return {"regime": state.argmax(axis=0), "volatility": (sds * state).sum(axis=0, dtype=np.float64) * scale}


def _scales(regimes: int) -> list[ModelParameter]:
    """The priors' medians run from half the history's scale to one and a half times it, calmest first."""
    places = np.linspace(-1, 1, regimes).tolist() if regimes > 1 else [0.0]
    return [
        ModelParameter(
            f"sigma_{regime}",
            f"The scale of returns in regime {regime}.",
            LogNormal(mu=round(0.55 * place - 0.15, 3), sigma=1.0),
            example=round(0.01 * math.exp(0.25 * regimes * place), 4),
            low=0.0,
            in_return_units=True,
        )
        for regime, place in enumerate(places)
    ]


def _degrees_of_freedom(regime: int) -> ModelParameter:
    description = f"The degrees of freedom of regime {regime}'s t noise."
    return ModelParameter(f"nu_{regime}", description, Uniform(low=2.1, high=20), example=7.0, low=2.1, high=20.0)
