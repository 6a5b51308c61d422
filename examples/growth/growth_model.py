"""The third example in Lopes, "An Introduction to SMC Methods for Nonnormal/Nonlinear Dynamic Models"."""

import math
from typing import Any

from tickwise.modelling import Normal, Parameter, StateSpaceModel


class Growth(StateSpaceModel):
    """Nonlinear growth, seen through its square."""

    parameters = (
        Parameter("alpha", {"family": "normal", "mean": 0.5, "sd": 0.3}, example=0.5),
        Parameter("beta", {"family": "normal", "mean": 25, "sd": 4}, example=25),
        Parameter("gamma", {"family": "normal", "mean": 8, "sd": 1.4}, example=8),
        Parameter("tau", {"family": "lognormal", "mu": 0, "sigma": 0.35}, example=1),
        # Lopes has 1/20 here. As a parameter, it lets the model take a series of any size.
        Parameter("gain", {"family": "lognormal", "mu": -6, "sigma": 2}, example=5e-5, in_return_units=True),
        Parameter("sigma", {"family": "lognormal", "mu": -0.7, "sigma": 1}, example=0.003, in_return_units=True),
    )

    def initial(self, p: Any) -> Normal:
        return Normal(0, math.sqrt(5))

    def transition(self, p: Any, x: Any, t: int) -> Normal:
        return Normal(p.alpha * x + p.beta * x / (1 + x * x) + p.gamma * math.cos(1.2 * (t - 1)), p.tau)

    def observation(self, p: Any, x: Any, t: int) -> Normal:
        return Normal(p.gain * x * x, p.sigma)
