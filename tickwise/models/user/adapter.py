"""Runs a user's model as a `DrawnModel`. The user's code sees float64 and its own units, never standardised ones."""

import copy
import functools
import math
import traceback
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, ClassVar, Self, cast

import numpy as np

from tickwise.errors import ModelError
from tickwise.models.data import Distribution, Frame, Observation, Prediction
from tickwise.models.interfaces.model import Defaults, NoOptions
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.user.definition import Normal, StateSpaceModel
from tickwise.numerics.empirical import Empirical
from tickwise.numerics.jit import Doubles, Floats, Function
from tickwise.numerics.mixture import Mixture
from tickwise.numerics.normal_mixture import to_components
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import at_points
from tickwise.numerics.summaries import as_summary, summarise

_FORECAST_DRAWS = 8192
_LARGEST = 1e15
_LEAST_CELL = 1e-9
_LOOK_AHEAD_RANGE = 8
_USER_METHODS = ("initial", "transition", "observation")


def _guarded(method: Function) -> Function:
    """Draws from a wide prior may overflow, which only costs them their weight. An error is put down to the model."""

    @functools.wraps(method)
    def call(self: "UserModel", *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return method(self, *arguments)
        except ModelError:
            raise
        except Exception as error:
            raise ModelError(f"the model {self.name} failed: {_describe(error)}") from error

    return cast(Function, call)


def _describe(error: Exception) -> str:
    places = [each for each in traceback.extract_tb(error.__traceback__) if each.name in _USER_METHODS]
    where = f", in {places[0].name} at line {places[0].lineno}" if places else "; check the shapes of its laws"
    return f"{type(error).__name__}: {error}{where}"


def _finite(values: Any, shape: tuple[int, ...]) -> Doubles:
    return np.fmax(np.minimum(np.broadcast_to(values, shape), _LARGEST), -_LARGEST)


class UserModel(DrawnModel):
    sampler = "pmmh"
    methods = ("pmmh", "em")
    # Its fits are slow, so they come less often and look less far back.
    defaults = Defaults(refit_every=1000, window=1000)
    definition: ClassVar[type[StateSpaceModel]]

    @_guarded
    def __init__(self, options: NoOptions) -> None:
        self._own = self.definition()
        self._scale = 1.0

    def within(self, frame: Frame) -> Self:
        model = copy.copy(self)
        model._scale = frame.scale
        return model

    def _named(self, theta: Floats) -> SimpleNamespace:
        rows = zip(self.parameters, theta.astype(np.float64), strict=True)
        return SimpleNamespace(**{each.name: row * self._scale if each.in_return_units else row for each, row in rows})

    def _law(self, method: Callable[..., Any], named: SimpleNamespace, state: Any, seq: int) -> Any:
        return self._checked(method, named, np.array(state[0] if len(state) == 1 else state, np.float64), seq)

    def _checked(self, method: Callable[..., Any], *arguments: Any) -> Any:
        law = method(*arguments)
        if not hasattr(law, "logpdf"):
            raise ModelError(
                f"the model {self.name} failed: {method.__name__} must return a law, such as Normal(mean, sd)"
            )
        if isinstance(law, Normal) and np.max(law.std()) < 0:
            raise ModelError(f"the model {self.name} failed: {method.__name__} returned a law with a negative sd")
        return law

    def _draw(self, law: Any, count: int, generator: np.random.Generator) -> Floats:
        shape = len(self._own.states), count
        return np.ascontiguousarray(_finite(law.rvs(size=shape, random_state=generator), shape), np.float32)

    def _move(self, named: SimpleNamespace, state: Floats, seq: int, generator: np.random.Generator) -> Floats:
        return self._draw(self._law(self._own.transition, named, state, seq), state.shape[1], generator)

    def _score(self, named: SimpleNamespace, state: Any, observation: Observation, seq: int) -> Floats:
        if math.isnan(observation.value):
            return np.zeros(state.shape[1], np.float32)
        law = self._law(self._own.observation, named, state, seq)
        value, half = observation.value * self._scale, observation.half_width * self._scale
        logs = law.logpdf(value)
        if half:
            cell = law.cdf(value + half) - law.cdf(value - half)
            logs = np.where(cell > _LEAST_CELL, np.log(cell / (2 * half)), logs)
        return np.broadcast_to(logs + math.log(self._scale), state.shape[1:]).astype(np.float32)

    @_guarded
    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        return self._draw(
            self._checked(self._own.initial, self._named(theta)), theta.shape[1], draws.generator(Purpose.START)
        )

    @_guarded
    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        named = self._named(theta)
        state = self._move(named, state, draws.seq, draws.generator(Purpose.STATE))
        return state, self._score(named, state, observation, draws.seq)

    @_guarded
    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        """The mean likelihood at the expected state and one sd to each side, with a floor in case all three miss."""
        named = self._named(theta)
        law = self._law(self._own.transition, named, state, draws.seq)
        places = (np.broadcast_to(law.mean() + side * law.std(), state.shape) for side in (-1, 0, 1))
        logs = np.logaddexp.reduce([self._score(named, place, observation, draws.seq) for place in places])
        best = np.max(logs, initial=-_LARGEST, where=np.isfinite(logs))
        return (
            np.fmax(logs - np.float32(math.log(3)), best - _LOOK_AHEAD_RANGE)
            if best > -_LARGEST
            else np.zeros_like(logs)
        )

    @_guarded
    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        law = self._law(self._own.transition, self._named(theta), previous, seq)
        return law.logpdf(state.astype(np.float64)).sum(axis=0).astype(np.float32)

    @_guarded
    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        return self._score(self._named(theta), state, observation, seq)

    @_guarded
    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        named = self._named(theta)
        generator = draws.generator(Purpose.STATE)
        state = self._move(named, state, draws.seq, generator)
        law = self._law(self._own.observation, named, state, draws.seq)
        if not isinstance(law, Normal):
            return Prediction(self._sample_law(theta, state, weights, draws.seq, generator))
        means, sds = (_finite(each / self._scale, weights.shape) for each in (law.mean(), law.std()))
        return Prediction(Mixture(*to_components(np.column_stack([weights, means, sds**2])), False))

    def _sample_law(
        self, theta: Floats, state: Floats, weights: Floats, seq: int, generator: np.random.Generator
    ) -> Distribution:
        picks = at_points(weights, (np.arange(_FORECAST_DRAWS) + generator.random()) / _FORECAST_DRAWS)
        returns = self._draw_returns(self._named(theta[:, picks]), state[:, picks], seq, generator)
        return Empirical(np.sort(returns), float(returns.mean()), float(returns.std()))

    def _draw_returns(self, named: SimpleNamespace, state: Floats, seq: int, generator: np.random.Generator) -> Doubles:
        law = self._law(self._own.observation, named, state, seq)
        shape = state.shape[1:]
        return _finite(law.rvs(size=shape, random_state=generator) / self._scale, shape)

    @_guarded
    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        sds = _finite(self._law(self._own.observation, self._named(theta), state, seq).std() / scale, weights.shape)
        volatility, *hidden = summarise(np.vstack([np.abs(sds), state], dtype=np.float32), weights)
        named = {name: as_summary(*row.tolist()) for name, row in zip(self._own.states, hidden, strict=True)}
        return {"volatility": as_summary(*(volatility * scale).tolist()), "hidden": named}

    @_guarded
    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        named = self._named(theta)
        state = self._move(named, state, seq, generator)
        return state, self._draw_returns(named, state, seq, generator)

    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        return {f"hidden.{name}": row for name, row in zip(self._own.states, state, strict=True)}
