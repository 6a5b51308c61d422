"""The prior families that a spec may name. Log densities leave out their constants, which no sampler needs."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from tickwise.schema.validation import Number, Positive, StrictModel

Values = NDArray[np.float64]


class PriorFamily(StrictModel):
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_density(self, x: Values) -> Values:
        raise NotImplementedError

    def slope(self, x: float) -> float:
        """Of the log density."""
        raise NotImplementedError

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        raise NotImplementedError


class Normal(PriorFamily):
    family: Literal["normal"] = "normal"
    mean: Number
    sd: Positive

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, x: Values) -> Values:
        return -0.5 * ((x - self.mean) / self.sd) ** 2

    def slope(self, x: float) -> float:
        return (self.mean - x) / self.sd**2

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        return generator.normal(self.mean, self.sd, count)


class HalfNormal(PriorFamily):
    family: Literal["half-normal"] = "half-normal"
    sd: Positive

    def log_density(self, x: Values) -> Values:
        return -0.5 * (x / self.sd) ** 2

    def slope(self, x: float) -> float:
        return -x / self.sd**2

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        return np.abs(generator.normal(0, self.sd, count))


class LogNormal(PriorFamily):
    """The log of the parameter is normal, with mean `mu` and standard deviation `sigma`. It may be cut off."""

    family: Literal["lognormal"] = "lognormal"
    mu: Number
    sigma: Positive
    low: Positive | None = Field(None, exclude_if=lambda value: value is None)
    high: Positive | None = Field(None, exclude_if=lambda value: value is None)

    def support(self) -> tuple[float, float]:
        return self.low or 0.0, self.high or math.inf

    def log_density(self, x: Values) -> Values:
        return -0.5 * ((np.log(x) - self.mu) / self.sigma) ** 2 - np.log(x)

    def slope(self, x: float) -> float:
        return ((self.mu - np.log(x)) / self.sigma**2 - 1) / x

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        return generator.lognormal(self.mu, self.sigma, count)


class Gamma(PriorFamily):
    family: Literal["gamma"] = "gamma"
    shape: Positive
    rate: Positive

    def log_density(self, x: Values) -> Values:
        return (self.shape - 1) * np.log(x) - self.rate * x

    def slope(self, x: float) -> float:
        return (self.shape - 1) / x - self.rate

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        return generator.gamma(self.shape, 1 / self.rate, count)


class InverseGamma(PriorFamily):
    family: Literal["inverse-gamma"] = "inverse-gamma"
    shape: Positive
    scale: Positive

    def log_density(self, x: Values) -> Values:
        return -(self.shape + 1) * np.log(x) - self.scale / x

    def slope(self, x: float) -> float:
        return (self.scale / x - self.shape - 1) / x

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        return self.scale / generator.gamma(self.shape, 1, count)


class Beta(PriorFamily):
    """Stretched over the parameter's own range where that is bounded, and on (0, 1) where it is not."""

    family: Literal["beta"] = "beta"
    a: Positive
    b: Positive

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def log_density(self, x: Values) -> Values:
        return (self.a - 1) * np.log(x) + (self.b - 1) * np.log1p(-x)

    def slope(self, x: float) -> float:
        return (self.a - 1) / x - (self.b - 1) / (1 - x)

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        return generator.beta(self.a, self.b, count)


class Uniform(PriorFamily):
    family: Literal["uniform"] = "uniform"
    low: Number
    high: Number

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if not 0 < self.high - self.low < math.inf:
            raise ValueError("low must be below high")
        return self

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_density(self, x: Values) -> Values:
        return np.zeros_like(x)

    def slope(self, x: float) -> float:
        return 0.0

    def sample(self, generator: np.random.Generator, count: int) -> Values:
        return generator.uniform(self.low, self.high, count)


Prior = Annotated[
    Normal | HalfNormal | LogNormal | Gamma | InverseGamma | Beta | Uniform, Field(discriminator="family")
]
