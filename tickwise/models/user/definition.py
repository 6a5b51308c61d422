"""What a user writes: parameters, and three laws. `tickwise.modelling` makes these names public."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr


@dataclass(frozen=True)
class Parameter:
    name: str
    prior: Mapping[str, Any]
    """As in a spec's `priors`. Its support is the parameter's range."""
    _: KW_ONLY
    example: float | None = None
    """The value that `tickwise simulate` uses unless it is fixed. By default, about the prior's median."""
    in_return_units: bool = False
    """If so, the prior is for the parameter divided by the history's typical return."""
    description: str = ""


class Normal:
    """A normal law, many times quicker to make than scipy's, with the methods of scipy's that Tickwise calls."""

    def __init__(self, mean: Any, sd: Any) -> None:
        self._mean = mean
        self._sd = sd

    def mean(self) -> Any:
        return self._mean

    def std(self) -> Any:
        return self._sd

    def logpdf(self, x: Any) -> Any:
        return -0.5 * np.square((x - self._mean) / self._sd) - np.log(self._sd * math.sqrt(2 * math.pi))

    def cdf(self, x: Any) -> Any:
        return ndtr((x - self._mean) / self._sd)

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Any:
        return self._mean + self._sd * random_state.standard_normal(size)


class StateSpaceModel(ABC):
    """A hidden state that moves at each tick, and a return that depends on it.

    Each method gives a law: a `Normal`, or any frozen continuous law of `scipy.stats`. It works on many particles at
    once: `p.name` is an array of that parameter's values, and `x` an array of states. With several `states`, `x` has
    a row for each, and so do the laws of the state. `t` is the tick's number. Everything is in the user's own units.
    """

    parameters: ClassVar[Sequence[Parameter]]
    states: ClassVar[Sequence[str]] = ("x",)

    @abstractmethod
    def initial(self, p: Any) -> Any:
        """The law of the state before the first return."""

    @abstractmethod
    def transition(self, p: Any, x: Any, t: int) -> Any:
        """The law of the state at tick t, given the one before."""

    @abstractmethod
    def observation(self, p: Any, x: Any, t: int) -> Any:
        """The law of the return at tick t, given the state then."""
