"""The least that a particle filter needs of a model. The package's overview gives the shapes of the arguments."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from tickwise.models.data import Observation, Prediction, Simulated
from tickwise.models.interfaces.model import Model
from tickwise.numerics.jit import Doubles, Floats, Indices
from tickwise.numerics.random import Draws


class ParticleModel(Model):
    algorithms: ClassVar[tuple[str, ...]] = ("liu-west",)
    symmetric: ClassVar[bool] = False
    """True if flipping the sign of any return leaves the law unchanged. Forecasts use it to shed Monte Carlo error."""

    @abstractmethod
    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        """The state before any observation, (rows, n), for `theta` (parameters, n)."""

    @abstractmethod
    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        """Moves `state` (rows, n) over one `observation`, whose value is NaN if nothing was seen.

        Returns the next state, (rows, n), with as much of it summed out as can be, and each particle's log weight,
        (n,): the log density of the observation, or 0 if there was none.
        """

    @abstractmethod
    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        """A guess at the log weights, (n,), that `step` would give for the same arguments. It draws nothing."""

    @abstractmethod
    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        """The law of the next return given `state` (rows, n), mixed over the particles by `weights` (n,)."""

    @abstractmethod
    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        """The `state` of the posterior at step `seq`, from `state` (rows, n) and `weights` (n,), as plain JSON types.

        Sizes are multiplied by `scale`, into the user's units. It must have a summary of the `volatility`. The keys of
        `schema.posterior.State` have the forms given there, but `value` and a jump's time are measured from the latest
        tick. Any other key reaches the user as it is, with null for NaN.
        """

    def describe_past(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        """`describe`, with the same arguments, for a smoothed state. It leaves out any key that is a forecast."""
        return self.describe(theta, state, weights, scale, seq)

    @abstractmethod
    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        """Draws step `seq` from `state` (rows, n): the next state, with nothing summed out, and the returns, (n,)."""

    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        """The columns that `tickwise simulate` adds for a simulated `state`: arrays, (n,), with sizes times `scale`."""
        return {}

    def drawn(self) -> "ParticleModel":
        """The model whose `step`, `predict` and `describe` take drawn states, if those have a form of their own."""
        return self

    def draw_from(self, theta: Floats, state: Floats, picks: Indices, generator: np.random.Generator) -> Floats:
        """The columns `picks`, (m,), of `state` (rows, n), in the form that the `drawn` model takes: (rows, m)."""
        return state.take(picks, axis=1)

    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """Ticks come a minute apart."""
        column = theta.astype(np.float32).reshape(-1, 1)
        state = self.initial_state(column, Draws(int(generator.integers(2**62)), 0))
        for seq in itertools.count(1):
            state, drawn = self.simulate(column, state, generator, seq)
            truth = {name: values[0].item() for name, values in self.true_state(column, state, scale).items()}
            yield Simulated(60.0, float(drawn[0]), truth)
