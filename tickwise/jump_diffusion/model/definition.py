"""The model's parameters, priors and simulator. Given its jumps and outliers it is linear and Gaussian."""

import math
from collections.abc import Iterator
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from tickwise.jump_diffusion.model import dynamics
from tickwise.jump_diffusion.model import layout as at
from tickwise.models.data import Simulated
from tickwise.models.interfaces.model import ContinuousTimeModel, Defaults
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.jit import Doubles, kernel
from tickwise.numerics.robust import typical_size
from tickwise.schema.posterior import FitReport
from tickwise.schema.priors import LogNormal
from tickwise.schema.validation import Number, StrictModel

Kind = Literal["value", "trend", "joint"]
ESSENTIAL = ("value_sigma", "noise_sigma")
"""The parameters by which a refit is judged. The others seldom converge, and hardly bear on forecasts."""
ESSENTIAL_RHAT = 1.1
ESSENTIAL_ESS = 100


class JumpDiffusionOptions(StrictModel):
    jumps: list[Kind] = Field(["value", "trend", "joint"])
    """The kinds of jump. The rate of any that is left out is held at 0."""
    outliers: StrictBool = True
    """Whether a tick may be a bad print. If not, `outlier_rate` is held at 0."""
    activity: StrictBool = True
    """Whether the scales and the clock follow how busy the recent ticks were."""
    anchor: Number | None = None
    """The price or level that the value reverts to, if `value_reversion` is not 0. By default, the history's mean."""


def _about(median: float, spread: float, low: float | None = None, high: float | None = None) -> LogNormal:
    return LogNormal(mu=round(math.log(median), 3), sigma=spread, low=low, high=high)


# Thousands of real ticks outweigh any soft prior, and would turn a quarter of themselves into small jumps and outliers.
_LARGE, _RARE = _about(10, 0.7, low=5), _about(0.001, 1.2, high=0.02)
_STEEP = _about(0.7, 0.8, low=0.2)


def _scale(name: str, description: str, prior: LogNormal, example: float, **more: Any) -> ModelParameter:
    return ModelParameter(
        name, description, prior, example, low=0.0, may_be_zero=True, **{"in_return_units": True} | more
    )


def _rate(name: str, description: str, prior: LogNormal, example: float, **more: Any) -> ModelParameter:
    return _scale(name, f"{description}, per second.", prior, example, in_return_units=False, time_power=-1, **more)


def _diffusion_parameters() -> list[ModelParameter]:
    return [
        _rate("value_reversion", "How fast the value returns to the anchor", _about(0.01, 1.5), 0.0, usually=0.0),
        _rate("trend_reversion", "How fast the trend fades", _about(0.05, 1.0, high=0.25), 0.05),
        _scale("value_sigma", "The value's volatility, per root second.", _about(0.4, 1.0), 5e-5, time_power=-0.5),
        _scale("trend_sigma", "The trend's volatility, per root second.", _about(0.01, 1.2), 2e-6, time_power=-1.5),
        _scale("noise_sigma", "The sd of a tick about the value.", _about(0.3, 1.2), 5e-5),
    ]


def _outlier_parameters(off: bool) -> list[ModelParameter]:
    description = "The probability that a tick is a bad print."
    return [
        ModelParameter(
            "outlier_rate", description, _about(0.002, 1.2, high=0.01), 0.003, low=0.0, high=1.0, switched_off=off
        ),
        _scale("outlier_sigma", "The sd of a bad print about the value.", _LARGE, 15e-4, switched_off=off),
    ]


def _jump_parameters(kinds: set[Kind]) -> list[ModelParameter]:
    in_value, in_trend = bool(kinds - {"trend"}), bool(kinds - {"value"})
    return [
        *(
            _rate(f"{kind}_jump_rate", f"Jumps in {where}", _RARE, 0.002, switched_off=kind not in kinds)
            for kind, where in zip(at.KINDS, ("the value", "the trend", "both at once"), strict=True)
        ),
        _scale("value_jump_sigma", "The sd of a jump in the value.", _LARGE, 15e-4, switched_off=not in_value),
        _scale(
            "trend_jump_sigma",
            "The same in the trend.",
            _STEEP,
            8e-5,
            time_power=-1,
            switched_off=not in_trend,
        ),
    ]


class JumpDiffusion(ContinuousTimeModel):
    name = "jump-diffusion"
    description = "A value and its trend in continuous time, with jumps, seen through noise and bad prints."
    Options = JumpDiffusionOptions
    algorithms = ("variable-rate",)
    sampler = "rjmcmc"
    methods = ("mcmc", "rjmcmc")
    defaults = Defaults(refit_every=5000)
    simulated_options = MappingProxyType({"activity": False})

    def __init__(self, options: JumpDiffusionOptions) -> None:
        """The priors are in typical moves and typical gaps. They keep jumps rare and large next to the diffusion."""
        self.active = options.activity
        self.anchor = options.anchor
        outliers = _outlier_parameters(off=not options.outliers)
        jumps = _jump_parameters(set(options.jumps))
        self.parameters = (*_diffusion_parameters(), *outliers, *jumps)

    def typical_return(self, returns: Doubles) -> float | None:
        """Jumps are measured against the ordinary moves, so neither zeros nor the jumps may set their size."""
        return typical_size(returns[returns != 0], 0.1)

    def is_usable(self, report: FitReport) -> bool:
        judged = [report.parameters[name] for name in ESSENTIAL]
        settled = ((each.rhat or 1) < ESSENTIAL_RHAT and (each.ess or math.inf) > ESSENTIAL_ESS for each in judged)
        return report.converged or all(settled)

    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """Ticks come at random, one a second on average, and the market's activity is constant."""
        rates = theta[at.FIRST_JUMP_RATE : at.FIRST_JUMP_RATE + 3]
        state = np.zeros(2)
        seen = 0.0
        gap = 0.0
        counts = np.zeros(3, np.int64)
        while True:
            outlier = gap > 0 and generator.random() < theta[at.OUTLIER_RATE]
            noise = generator.normal(0, theta[at.OUTLIER_SIGMA if outlier else at.NOISE_SIGMA])
            truth = {"value": -noise * scale, "trend": state[1] * scale, "outlier": int(outlier)}
            jumps = {f"{kind}_jumps": int(count) for kind, count in zip(at.KINDS, counts, strict=True)}
            yield Simulated(gap, state[0] + noise - seen, truth | jumps)
            seen = state[0] + noise
            gap = max(round(generator.exponential(), 3), 0.001)
            counts = generator.poisson(rates * gap)
            kinds = np.repeat(np.arange(3), counts)
            state = _draw_step(theta, state, gap, kinds, generator.random(len(kinds)), generator.standard_normal(2))


@kernel
def _draw_step(theta: Doubles, state: Doubles, gap: float, kinds: Any, places: Doubles, normals: Doubles) -> Doubles:
    flow, added = dynamics.diffusion(theta, gap, 1.0)
    for index in range(len(kinds)):
        added = dynamics.plus(added, dynamics.jump_covariance(theta, kinds[index], places[index] * gap, 1.0))
    value, trend = dynamics.predicted_mean(flow, (state[0], state[1]), 0.0)
    sd = math.sqrt(added[0])
    shared = added[1] / sd if sd > 0 else 0.0
    own = math.sqrt(max(added[2] - shared * shared, 0.0))
    return np.array([value + sd * normals[0], trend + shared * normals[0] + own * normals[1]])
