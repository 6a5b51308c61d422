"""One fit's population, carried forward tick by tick."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickwise.engine.fitting import Fit
from tickwise.engine.forecasts import ForecastWriter, predict_ahead
from tickwise.engine.plan import Plan
from tickwise.engine.returns import Units, makes_step, to_return
from tickwise.models.base import Observation, Prediction
from tickwise.numerics.jit import Floats
from tickwise.numerics.random import Draws, Purpose
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time

_ABSURD_SD = 50
_ABSURD = "this return is over 50 forecast standard deviations; check the stream's input, or send a split with rebase"


class Position(NamedTuple):
    """The latest tick, and what the filter made of it."""

    seq: int
    ess: float
    time: int | None = None
    value: float | None = None
    return_: float | None = None
    log_predictive: float | None = None
    pit: float | None = None
    warnings: tuple[str, ...] = ()


class Tracker:
    def __init__(self, plan: Plan, fit: Fit, position: Position) -> None:
        self._plan, self._filter = plan, plan.filter(fit.units.scale)
        self._writer = ForecastWriter(plan.settings.quantiles, fit.units)
        self.units, self.report, self.position = fit.units, fit.report, position
        self.population = self._filter.start(fit.free, fit.state)
        self._prediction: Prediction | None = None

    @classmethod
    def after_fit(cls, plan: Plan, fit: Fit, records: Sequence[Record], seq: int) -> "Tracker":
        """At the last of the fitted records. That tick has no score, because the fit has seen it."""
        last, previous, kind = records[-1], records[-2].value, fit.units.kind
        moved = last.value is not None and makes_step(kind, previous, last)
        move = to_return(kind, previous, last.value or 0.0) if moved else None
        return cls(plan, fit, Position(seq, plan.particles, last.time, last.value, move))

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        header = {
            "scale": self.units.scale,
            "tick_size": self.units.tick_size,
            "report": self.report and self.report.model_dump(),
            "position": self.position._asdict(),
        }
        return header, {
            "free": self.population.free,
            "state": self.population.state,
            "weights": self.population.weights,
        }

    @classmethod
    def from_stored(cls, plan: Plan, header: dict[str, Any], arrays: dict[str, Floats]) -> "Tracker":
        units = Units(plan.settings.input, header["scale"], header["tick_size"])
        _check_shapes(plan, units, arrays)
        fit = Fit(units, arrays["free"], arrays["state"], header["report"] and FitReport(**header["report"]))
        tracker = cls(plan, fit, Position(**header["position"]))
        tracker.population = tracker.population._replace(weights=arrays["weights"])
        return tracker

    def advance(self, record: Record, scored: bool) -> None:
        """Scoring a tick against its forecast costs time, and has no effect on the population."""
        previous, seq = self.position.value, self.position.seq + 1
        if not makes_step(self.units.kind, previous, record):
            self.position, self._prediction = Position(seq, self.position.ess, record.time, record.value), None
            return
        observation, draws = self.units.observation(previous, record.value), Draws(self._plan.settings.seed, seq)
        population, step = self._filter.step(self.population, observation, draws)
        move = None if record.value is None else to_return(self.units.kind, previous, record.value)
        position = Position(seq, step.ess, record.time, record.value, move, warnings=step.warnings)
        if scored and step.log_predictive is not None:
            position = self._score(position, observation, step.log_predictive, draws)
        self.population, self.position, self._prediction = population, position, None

    def _score(self, position: Position, observation: Observation, log_predictive: float, draws: Draws) -> Position:
        law, (value, half_width) = self._predict().distribution, observation
        pit = law.cdf(value - half_width)
        if half_width:
            pit += draws.uniform(Purpose.PIT) * (law.cdf(value + half_width) - pit)
        absurd = abs(value - law.mean) - half_width > _ABSURD_SD * law.sd
        return position._replace(
            log_predictive=log_predictive - math.log(self.units.scale),
            pit=pit,
            warnings=(*position.warnings, _ABSURD) if absurd else position.warnings,
        )

    def describe(self, notes: list[str]) -> dict[str, Any]:
        """A posterior from `time` onwards. `notes` are further warnings."""
        position, report = self.position, self.report
        return {
            "time": format_time(position.time),
            "price": self._price,
            "return": position.return_,
            "log_predictive": position.log_predictive,
            "pit": position.pit,
            **self._filter.describe(self.population),
            "forecast": self._writer.write(self._predict(), self._price),
            "health": {
                "ess": float(position.ess),
                "particles": self._plan.particles,
                "fit_seq": report.seq if report else 0,
                "warnings": [*(report.warnings if report else ()), *notes, *position.warnings],
            },
        }

    def forecast(self, steps: int) -> list[dict[str, Any]]:
        predictions = predict_ahead(self._plan.model, self.population, self._next_draws, steps)
        return [self._writer.write(prediction, self._price) for prediction in predictions]

    @property
    def _price(self) -> float | None:
        return None if self.units.kind == "return" else self.position.value

    @property
    def _next_draws(self) -> Draws:
        return Draws(self._plan.settings.seed, self.position.seq + 1)

    def _predict(self) -> Prediction:
        """Kept, because one tick's forecast is also what scores the next."""
        if self._prediction is None:
            self._prediction = self._filter.predict(self.population, self._next_draws)
        return self._prediction


def _check_shapes(plan: Plan, units: Units, arrays: dict[str, Floats]) -> None:
    """Kernels do not check their bounds, so arrays from outside are checked before they reach one."""
    space, count = plan.space(units.scale), plan.particles
    state_rows = len(plan.model.initial_state(space.constrain(np.zeros((space.size, 1), np.float32)), Draws(0, 0)))
    for name, shape in (("free", (space.size, count)), ("state", (state_rows, count)), ("weights", (count,))):
        if arrays[name].shape != shape or arrays[name].dtype != np.float32:
            raise ValueError(f"its array {name} does not fit the model")
