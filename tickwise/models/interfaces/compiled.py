"""Models whose whole tick is kernels, which a filter can then run for many ticks without returning to Python."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise.models.data import Observation, Prediction
from tickwise.models.interfaces.particles import ParticleModel
from tickwise.numerics.jit import Doubles, Floats, Indices
from tickwise.numerics.mixture import Family, Mixture
from tickwise.numerics.pointers import (
    DOUBLE,
    DOUBLE_ROW,
    FLAG_ROW,
    FLOAT_ROW,
    FLOAT_TABLE,
    INDEX_ROW,
    INTEGER,
    address_of,
    several,
)
from tickwise.numerics.random import Draws
from tickwise.numerics.stepwise import Stepwise
from tickwise.numerics.summaries import as_summary


class TickKernels(NamedTuple):
    """Each does what the method of its name does. Its first arguments are the model's `layout` and `theta`."""

    step: Any
    """Then `state`, the observation's value, half width and extras, and the draws' seed and seq."""
    look_ahead: Any
    """As `step`, with the same results, of which the state is ignored."""
    admissible: Any
    predict: Any
    """Then `state`, `weights`, seed and seq. Gives a `Mixture`'s components, mean and sd, and the regimes' chances."""
    describe: Any
    """Then `state` and `weights`. Gives the volatility's summary, and then the numbers that `name_state` takes."""

    def addresses(self) -> NDArray[np.int64]:
        return np.array(list(map(address_of, self, SIGNATURES)))


OBSERVED = (DOUBLE, DOUBLE, DOUBLE_ROW)
"""The types of what `observed` gives."""
_STEP = several(FLOAT_TABLE, FLOAT_ROW)(INDEX_ROW, FLOAT_TABLE, FLOAT_TABLE, *OBSERVED, INTEGER, INTEGER)
_LAW = several(FLOAT_TABLE, DOUBLE, DOUBLE, DOUBLE_ROW)
SIGNATURES = TickKernels(
    step=_STEP,
    look_ahead=_STEP,
    admissible=FLAG_ROW(INDEX_ROW, FLOAT_TABLE),
    predict=_LAW(INDEX_ROW, FLOAT_TABLE, FLOAT_TABLE, FLOAT_ROW, INTEGER, INTEGER),
    describe=DOUBLE_ROW(INDEX_ROW, FLOAT_TABLE, FLOAT_TABLE, FLOAT_ROW),
)
STEP, LOOK_AHEAD, ADMISSIBLE, PREDICT, DESCRIBE = range(5)


def observed(observation: Observation) -> tuple[float, float, Doubles]:
    """As much of it as a kernel is given."""
    return observation.value, observation.half_width, np.array(observation.extras, np.float64)


class CompiledModel(ParticleModel):
    """It reads only an observation's value, half width and extras, and reports its parameters as it samples them."""

    tick_kernels: ClassVar[TickKernels]
    layout: Indices
    """Whole numbers that tell the kernels which model of their family this is."""
    forecast_family: Family = Family.T

    @abstractmethod
    def name_state(self, volatility: dict[str, Stepwise], others: Stepwise) -> dict[str, Any]:
        """The `state` of a posterior, from its `volatility` and the `others` of `describe`, (k,) or (k, steps)."""

    def state_of(self, numbers: Stepwise, scale: float) -> dict[str, Any]:
        """The `state` of a posterior, from all the `numbers` of the kernel `describe`, with sizes times `scale`."""
        return self.name_state(as_summary(*[each * scale for each in numbers[:5]]), numbers[5:])

    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        return self.tick_kernels.step(self.layout, theta, state, *observed(observation), *draws)

    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        return self.tick_kernels.look_ahead(self.layout, theta, state, *observed(observation), *draws)[1]

    def admissible(self, theta: Floats) -> Any:
        return self.tick_kernels.admissible(self.layout, theta)

    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        components, mean, sd, regimes = self.tick_kernels.predict(self.layout, theta, state, weights, *draws)
        law = Mixture(components, mean, sd, self.symmetric, 1.0, int(self.forecast_family))
        return Prediction(law, regimes.tolist() or None)

    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        return self.state_of(self.tick_kernels.describe(self.layout, theta, state, weights).tolist(), float(scale))
