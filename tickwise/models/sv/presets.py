"""The family's members: each is a kind of noise, with its parameters and their default priors."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from tickwise.models import markov
from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.model import NoOptions
from tickwise.models.parameter import ModelParameter
from tickwise.models.sv import layout as at
from tickwise.models.sv import plain
from tickwise.models.sv.gradient import PathDensity
from tickwise.models.sv.model import StochasticVolatility
from tickwise.numerics.jit import Floats
from tickwise.numerics.random import Draws
from tickwise.schema.priors import Beta, Gamma, LogNormal, Normal
from tickwise.schema.validation import NotBoolean, StrictModel

_DAILY = math.log(0.01**2)


def _log_variance(name: str, description: str, mean: float, sd: float, example: float) -> ModelParameter:
    return ModelParameter(name, description, Normal(mean=mean, sd=sd), round(_DAILY + example, 2), is_log_variance=True)


def _persistence(prior: Beta, example: float) -> ModelParameter:
    return ModelParameter("phi", "The persistence of the log variance.", prior, example, low=-0.9999, high=0.9999)


_MU = _log_variance("mu", "The mean of the log variance.", -0.3, 1.5, 0)
_PHI = _persistence(Beta(a=20, b=1.5), 0.97)
_SIGMA = ModelParameter(
    "sigma", "The sd of a step in the log variance.", LogNormal(mu=-1.7, sigma=0.8), 0.15, low=0.0, high=10.0
)
_LARGE = LogNormal(mu=0.9, sigma=0.5, low=1)
_NU = ModelParameter("nu", "The degrees of freedom of the t noise.", Gamma(shape=2, rate=0.1), 7.0, low=2.1, high=50.0)


class OneRegime(StochasticVolatility):
    symmetric = True
    own: ClassVar[tuple[ModelParameter, ...]] = ()

    def __init__(self, options: NoOptions) -> None:
        super().__init__(options)
        self.parameters = (*(() if self.noise == at.MIXTURE else (_MU,)), _PHI, _SIGMA, *self.own)


class Plain(OneRegime, PathDensity):
    name = "sv"
    description = "Stochastic volatility: a log variance that reverts to its mean, with normal noise."
    methods = ("mcmc", "pmmh", "pgas", "em")
    noise = at.NORMAL

    def weighted_step(
        self, theta: Floats, state: Floats, weights: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats, float, float] | None:
        if observation.half_width:
            return super().weighted_step(theta, state, weights, observation, draws)
        stepped = plain.step(theta, state, weights, observation.value, draws.seed, draws.seq)
        return stepped if stepped[2] > -math.inf else None

    def run_filter(self, theta: Floats, series: Series, seed: int) -> float | None:
        if series.half_widths.any() or np.isnan(series.values).any():
            return None
        return plain.run(theta, self.initial_state(theta, Draws(seed, 0)), series.values, seed)


class StudentT(OneRegime, PathDensity):
    name = "sv-t"
    description = "Stochastic volatility with Student t noise."
    methods = Plain.methods
    noise = at.T
    own = (_NU,)


class GeneralisedError(OneRegime):
    name = "sv-ged"
    description = "Stochastic volatility with generalised error noise."
    noise = at.GED
    own = (
        ModelParameter(
            "nu", "The noise's shape: 2 is normal, 1 is Laplace.", LogNormal(mu=0.5, sigma=0.4), 1.4, 0.5, 4.0
        ),
    )


def _variance(component: int, median: float) -> ModelParameter:
    description = f"The variance of component {component}."
    prior = LogNormal(mu=round(math.log(median), 3), sigma=0.5)
    return ModelParameter(f"variance_{component}", description, prior, median, low=0.25, high=25.0)


class NormalMixture(OneRegime):
    """The priors are centred on the two normals that come closest to the log of a squared normal."""

    name = "sv-mixture"
    description = "Stochastic volatility in which the log squared return has a mixture of two normals as its noise."
    constraint = "mean_0 is at most mean_1"
    noise = at.MIXTURE
    own = (
        _log_variance("mean_0", "The mean of the lower component.", -3.3, 1.5, -3),
        _log_variance("mean_1", "The mean of the higher component.", -0.8, 1.5, -0.5),
        _variance(0, 6.0),
        _variance(1, 1.8),
        ModelParameter("weight", "The probability of component 1.", Beta(a=4, b=2), 0.7, low=0.0, high=1.0),
    )


class Jumps(OneRegime):
    name = "svj"
    description = "Stochastic volatility with rare jumps of normal size in the returns."
    symmetric = False
    noise = at.JUMPS
    own = (
        ModelParameter(
            "jump_rate", "The probability of a jump in one step.", Beta(a=2, b=150), 0.01, low=0.0, high=1.0
        ),
        ModelParameter("jump_mean", "The mean of a jump.", Normal(mean=0, sd=1.5), -0.01, in_return_units=True),
        # Were small jumps allowed, thousands of returns would use them for their skew, in a second mode.
        ModelParameter("jump_sigma", "The sd of a jump.", _LARGE, 0.04, low=0.0, in_return_units=True),
    )


class Leverage(OneRegime):
    name = "sv-leverage"
    description = "Stochastic volatility with a drift, skewed t noise, and a log variance that answers the last return."
    symmetric = False
    noise = at.LEVERAGE
    own = (
        ModelParameter("drift", "The mean return.", Normal(mean=0, sd=0.1), 0.0003, in_return_units=True),
        _NU,
        ModelParameter("skew", "Hansen's lambda: below 0, falls are larger.", Normal(mean=0, sd=0.2), -0.1, -0.9, 0.9),
        ModelParameter(
            "rho", "The correlation of the noise with the log variance's next step.", Beta(a=2, b=2), -0.6, -0.95, 0.95
        ),
    )


class SwitchingOptions(StrictModel):
    regimes: Annotated[int, Field(ge=2, le=4), NotBoolean] = 2
    """The number of regimes."""


class MarkovSwitching(StochasticVolatility):
    """From Carvalho and Lopes, "Simulation-Based Sequential Analysis of Markov Switching Stochastic Volatility
    Models"."""

    name = "mssv"
    description = "Stochastic volatility whose level switches among Markov regimes."
    Options = SwitchingOptions
    symmetric = True
    noise = at.NORMAL
    constraint = "the mu_k rise with k, and the p_i_j out of a regime add up to at most 1"

    def __init__(self, options: SwitchingOptions) -> None:
        self.regimes = options.regimes
        super().__init__(options)
        levels = [
            _log_variance(f"mu_{regime}", f"The level of regime {regime}.", round(place - 0.3, 3), 1.0, place)
            for regime, place in enumerate(np.linspace(-1, 1, self.regimes).tolist())
        ]
        # The regimes carry much of the persistence, so phi's prior leans less towards 1.
        moves = markov.move_parameters(self.regimes, stay=50)
        self.parameters = (*levels, _persistence(Beta(a=10, b=2), 0.8), _SIGMA, *moves)
