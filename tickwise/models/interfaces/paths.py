"""Models whose state can be drawn, and has a density. The package's overview gives the shapes of the arguments."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from tickwise.models.data import Observation, Series
from tickwise.models.interfaces.particles import ParticleModel
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import reweight_quickly


class DrawnModel(ParticleModel):
    """It adds two densities that must be written. So must `bootstrap_step`, if `step` sums anything out."""

    algorithms: ClassVar[tuple[str, ...]] = ("liu-west", "bootstrap", "auxiliary", "smc2")

    @abstractmethod
    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        """The log density, (n,), of a drawn `state` given the drawn `previous` one, both (rows, n).

        The `observation` and `seq` are the later state's.
        """

    @abstractmethod
    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        """The log density, (n,), of the `observation` at step `seq` given its drawn `state` (rows, n)."""

    def drawn(self) -> "DrawnModel":
        return self

    def bootstrap_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        """As `step`, but the next state is a draw from the transition, and the log weight is its log likelihood."""
        return self.step(theta, state, observation, draws)

    def adapted_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        """As `bootstrap_step`, but the draw takes the `observation` into account, if the model can do that."""
        return self.bootstrap_step(theta, state, observation, draws)

    def weighted_step(
        self, theta: Floats, state: Floats, weights: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats, float, float] | None:
        """`bootstrap_step` and then the update of `weights` (n,), which a model may do in one pass.

        Returns the state, the weights, the log of the mean likelihood and the effective sample size, or None if no
        weight is left.
        """
        state, log_likelihood = self.bootstrap_step(theta, state, observation, draws)
        result = reweight_quickly(weights, log_likelihood)
        return result and (state, *result)

    def run_filter(self, theta: Floats, series: Series, seed: int) -> float | None:
        """A particle filter's log likelihood of `series`, where the n columns of `theta` are equal.

        None unless the model has a kernel for a whole series. `seed` sets its random numbers.
        """
        return None

    def draw_paths(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats | None:
        """An exact draw of the states given `series` for each column of `theta`, (steps, rows, n). None if it can't."""
        return None


class Differentiable(DrawnModel):
    """A path's density has a gradient, as NUTS needs. `theta` is (parameters,), and `path` is (steps, rows)."""

    @abstractmethod
    def path_density(self, theta: Doubles, path: Floats, series: Series) -> tuple[float, Doubles]:
        """The log density of `path` and `series`, less `log_ends`, and its gradient in `theta`, (parameters,)."""

    @abstractmethod
    def log_ends(self, theta: Doubles, path: Floats, observation: Observation) -> float:
        """The terms at the ends of `path`, such as the first state's own density. The `observation` is the first."""

    def redraw_path(
        self, theta: Floats, path: Floats, size: int, series: Series, generator: np.random.Generator
    ) -> Floats | None:
        """`path` after a sweep of conditional SMC with `size` particles. None leaves it to the general sweep."""
        return None
