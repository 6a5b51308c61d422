"""GARCH(1,1), GJR and EGARCH, with a constant mean. The parameters are named and defined as in `arch`."""

import copy
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np

from tickwise.models.data import LARGEST_NORMAL_RETURN, Frame
from tickwise.models.garch import kernels
from tickwise.models.garch.model import NORMAL_NOISE, KnownVariance
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.jit import Flags, Floats
from tickwise.schema.priors import Beta, Gamma, LogNormal, Normal
from tickwise.schema.validation import StrictModel


class GarchOptions(StrictModel):
    variance: Literal["garch", "gjr", "egarch"] = "garch"
    """The recursion. The last two let a fall raise the variance more than a rise does."""
    noise: Literal["normal", "t", "skew-t"] = "normal"
    """Each has a variance of 1. The skewed t is Hansen's."""


DRIFT = ModelParameter("mu", "The mean return.", Normal(mean=0, sd=0.1), 0.0003, in_return_units=True)


def freedom(name: str) -> ModelParameter:
    return ModelParameter(name, "The degrees of freedom of the t noise.", Gamma(shape=2, rate=0.15), 7.0, 2.05, 50.0)


def skew(name: str) -> ModelParameter:
    return ModelParameter(
        name, "Hansen's lambda: below 0, falls are larger.", Normal(mean=0, sd=0.15), -0.1, -0.99, 0.99
    )


_LAST_VARIANCE = "The weight of the last variance."
_SQUARES = (
    ModelParameter("omega", "The variance's constant.", LogNormal(mu=-3.5, sigma=1.5), 2e-6, low=0.0, is_variance=True),
    ModelParameter("alpha[1]", "The weight of the last squared shock.", Beta(a=1.2, b=12), 0.05, 0.0, 1.0),
    ModelParameter("gamma[1]", "Its further weight after a fall.", Normal(mean=0.03, sd=0.12), 0.06, -1.0, 2.0),
    ModelParameter("beta[1]", _LAST_VARIANCE, Beta(a=10, b=1.5), 0.9, 0.0, 1.0),
)
_LOGS = (
    # The default prior is for the long-run log variance. See `Garch.rule`.
    ModelParameter("omega", "The log variance's constant.", Normal(mean=0, sd=1.5), -0.184),
    ModelParameter("alpha[1]", "The weight of the last shock's size.", LogNormal(mu=-2.1, sigma=0.7), 0.13, 0.0, 5.0),
    ModelParameter("gamma[1]", "The weight of the last shock itself.", Normal(mean=0, sd=0.12), -0.08, -5.0, 5.0),
    ModelParameter("beta[1]", _LAST_VARIANCE, Beta(a=20, b=1.2), 0.98, 0.0, 1.0),
)
_NOISES = {"normal": (), "t": (freedom("nu"),), "skew-t": (freedom("eta"), skew("lambda"))}


class Garch(KnownVariance):
    name = "garch"
    description = "GARCH(1,1), GJR or EGARCH: a variance that follows the earlier returns."
    Options = GarchOptions
    constraint = "alpha[1] + gamma[1] is at least 0, and alpha[1] + gamma[1] / 2 + beta[1] at most 1 (not for egarch)"
    aliases = MappingProxyType({name: f"{name}[1]" for name in ("alpha", "gamma", "beta")})

    def __init__(self, options: GarchOptions) -> None:
        self.kind = kernels.EGARCH if options.variance == "egarch" else kernels.GJR
        omega, alpha, gamma, beta = _LOGS if self.kind == kernels.EGARCH else _SQUARES
        own = (omega, alpha, beta) if options.variance == "garch" else (omega, alpha, gamma, beta)
        self.parameters = (DRIFT, *own, *_NOISES[options.noise])
        self._rows = [row for row in range(kernels.BETA + 1) if gamma in own or row != kernels.GAMMA]
        self.largest_return = LARGEST_NORMAL_RETURN if options.noise == "normal" else math.inf
        self._log_unit = 0.0
        self._omega_given = True

    def within(self, frame: Frame) -> Self:
        model = copy.copy(self)
        model._log_unit = 2 * math.log(frame.scale)
        model._omega_given = "omega" in frame.fixed or "omega" in frame.with_priors
        return model

    def implied_scale(self, values: Mapping[str, float]) -> float | None:
        if "omega" not in values:
            return None
        known = {"gamma[1]": 0.0} | {each.name: each.example for each in self.parameters} | dict(values)
        omega = known["omega"]
        decay = 1 - known["beta[1]"]
        if self.kind == kernels.EGARCH:
            return math.exp(min(max(omega / max(decay, 1e-6), -400), 400) / 2)
        return math.sqrt(omega / max(decay - known["alpha[1]"] - known["gamma[1]"] / 2, kernels.LEAST_DECAY))

    def rule(self, theta: Floats) -> Floats:
        """Unless the spec gives it, EGARCH's omega is sampled as the long-run log variance, which has no units."""
        rule = np.zeros((kernels.RULE_ROWS, theta.shape[1]), np.float32)
        rule[self._rows] = theta[: len(self._rows)]
        if self.kind == kernels.EGARCH:
            omega = rule[kernels.OMEGA]
            decay = 1 - rule[kernels.BETA]
            rule[kernels.OMEGA] = omega - decay * self._log_unit if self._omega_given else omega * decay
        return rule

    def reported(self, theta: Any) -> Any:
        if self.kind != kernels.EGARCH or self._omega_given:
            return theta
        theta = theta.copy()
        theta[kernels.OMEGA] = (theta[kernels.OMEGA] + self._log_unit) * (1 - theta[kernels.BETA])
        return theta

    def terms(self, theta: Floats) -> Floats:
        own = theta[len(self._rows) :]
        return kernels.terms_of(own[0], own[1] if len(own) > 1 else np.zeros_like(own[0])) if len(own) else NORMAL_NOISE

    def admissible(self, theta: Floats) -> Flags:
        if self.kind == kernels.EGARCH:
            return super().admissible(theta)
        alpha, gamma, beta = self.rule(theta)[kernels.ALPHA : kernels.BETA + 1]
        # The margins let in an optimiser's answer that lies on a bound.
        return (alpha + gamma >= -1e-6) & (alpha + gamma / 2 + beta <= 1 + 1e-5)
