"""One fit's population, stepped tick by tick, and what it says of the present, the future and the past."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any, Self

from tickwise.engine.forecasts import ForecastWriter
from tickwise.engine.plan import Plan
from tickwise.engine.position import Position
from tickwise.engine.returns import Units, makes_step, moves_of, seconds_between, to_level, to_return
from tickwise.engine.schedule import CHECK_EVERY, Schedule
from tickwise.engine.season import Season
from tickwise.engine.states import place_state
from tickwise.engine.trail import RUN_UP, Trail
from tickwise.errors import ModelError
from tickwise.filters.base import Arrays, StepReport
from tickwise.models.data import Observation, Prediction
from tickwise.numerics.random import Draws, Purpose
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time

_ABSURD_SD = 50
_ABSURD = "this return is over 50 forecast standard deviations; check the stream's input, or send a split with rebase"


class Stepper:
    def __init__(self, plan: Plan, units: Units, report: FitReport | None, position: Position) -> None:
        """Whoever makes one then gives it a population."""
        self._plan, self._filter = plan, plan.filter(*units.frame)
        self._writer = ForecastWriter(plan.settings.quantiles, units)
        self.units, self.report, self.position = units, report, position
        self.population: Any = None
        self.schedule = Schedule(position.seq)
        self._prediction: Prediction | None = None

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        report = self.report and self.report.model_dump()
        header = {"units": asdict(self.units), "report": report, "position": self.position._asdict()}
        return header | {"schedule": self.schedule._asdict()}, self._filter.to_arrays(self.population)

    @classmethod
    def from_stored(cls, plan: Plan, header: dict[str, Any], arrays: Arrays) -> Self:
        report = header["report"] and FitReport(**header["report"])
        season = header["units"].get("season")
        units = Units(**header["units"] | {"season": season and Season(**season)})
        stepper = cls(plan, units, report, Position(**header["position"]))
        stepper.schedule = Schedule(**header["schedule"])
        stepper.population = stepper._filter.from_arrays(arrays, plan.particles)
        return stepper

    def advance(self, record: Record, scored: bool) -> float | None:
        """Returns the log predictive density. Scoring adds the PIT, which costs time and moves nothing."""
        previous, seq = Record(self.position.value, self.position.time), self.position.seq + 1
        if not makes_step(self._plan, previous, record):
            self.pass_over(record)
            return None
        level, draws = self.position.level, self._next_draws
        observation = self.units.observation(previous, record, self._plan.model.anchor, level)
        population, step = self._filter.step(self.population, observation, draws)
        move = None if record.value is None else to_return(self.units.kind, previous.value, record.value)
        factor = self.units.factor(previous, record)
        log_predictive = None if move is None else step.log_predictive - math.log(self.units.scale * factor)
        if not math.isfinite(log_predictive or 0.0):
            raise ModelError(f"{self._plan.model.name} gave this tick a density that is not finite")
        scores: tuple[float | None, float | None, tuple[str, ...]] = None, None, step.warnings
        if scored and move is not None:
            scores = log_predictive, *self._score(observation, step, draws)
        level = self.units.level_after(level, previous, record)
        position = Position(seq, step.ess, record.time, record.value, move, *scores, level, factor)
        self.population, self.position, self._prediction = population, position, None
        if self.report and not self.schedule.strained and self._shows_strain(step, self.report.observations):
            self.schedule = self.schedule._replace(strained=True)
        return log_predictive

    def _shows_strain(self, step: StepReport, fitted: int) -> bool:
        """A tick that the filter could not take in full, more ticks than the fit had, or drift."""
        since = self.position.seq - self.schedule.last_attempt
        if self._filter.rejuvenates or step.warnings or since % CHECK_EVERY:
            return bool(step.warnings) and not self._filter.rejuvenates
        outgrown = since > fitted + CHECK_EVERY and 2 * fitted < self._plan.window
        moments = self._filter.parameter_moments(self.population)
        return outgrown or self.schedule.has_drifted(moments, 1 + since / max(fitted, 1))

    def pass_over(self, record: Record, strained: bool = False) -> None:
        """For a tick that makes no step, or whose step failed."""
        self.schedule = self.schedule._replace(strained=strained or self.schedule.strained)
        previous = Record(self.position.value, self.position.time)
        old, gap = self.position, seconds_between(previous, record) / self.units.time_scale
        self.population, self._prediction = self._filter.wait(self.population, gap), None
        self.position = Position(old.seq + 1, old.ess, record.time, record.value, level=old.level)
        if self.units.centre is not None and previous.value is None and self.units.kind != "return":
            # With no fit, the first observation stands in for the history's mean.
            self.units = replace(self.units, centre=to_level(self.units.kind, record.value or 0.0))
            self._filter = self._plan.filter(*self.units.frame)

    def _score(self, observation: Observation, step: StepReport, draws: Draws) -> tuple[float, tuple[str, ...]]:
        """The PIT and the warnings."""
        law, (value, half_width, *_) = step.forecast or self._predict().distribution, observation
        pit = law.cdf(value - half_width)
        if half_width:
            pit += draws.uniform(Purpose.PIT) * (law.cdf(value + half_width) - pit)
        absurd = (_ABSURD,) if abs(value - law.mean) - half_width > _ABSURD_SD * law.sd else ()
        return pit, (*step.warnings, *absurd)

    def describe(self) -> dict[str, Any]:
        """A posterior from `time` onwards."""
        position, (factor,) = self.position, self.units.factors_ahead(self.position.time, 1)
        health = {
            "ess": float(position.ess),
            "particles": self._plan.particles,
            "fit_seq": self.report.seq if self.report else 0,
        }
        return {
            **position.describe(self.units.kind),
            **self.infer(),
            "forecast": self._writer.write(self._predict(), self._price, factor),
            "health": health | {"warnings": self.warnings},
        }

    def infer(self) -> dict[str, Any]:
        """The `state` and `parameters` of the posterior."""
        inferred = self._filter.describe(self.population, self.position.seq)
        place_state(inferred["state"], self.units, self._price, self.position.time, self.position.factor)
        return inferred

    @property
    def warnings(self) -> list[str]:
        return [*(self.report.warnings if self.report else ()), *self.schedule.warnings, *self.position.warnings]

    def predict(self) -> tuple[Prediction, float]:
        """The law of the next return, and the size of its unit."""
        return self._predict(), self.units.scale * self.units.factors_ahead(self.position.time, 1)[0]

    def predict_ahead(self, steps: int, seconds: float | None) -> Iterator[Prediction]:
        """In the unit that `predict` has."""
        horizon = None if seconds is None else seconds / self.units.time_scale
        factors = self.units.factors_ahead(self.position.time, steps)
        sizes = [factor / factors[0] for factor in factors]
        return self._filter.predict_ahead(self.population, self._next_draws, sizes, horizon)

    def forecast(self, steps: int, seconds: float | None) -> list[dict[str, Any]]:
        (factor,) = self.units.factors_ahead(self.position.time, 1)
        return [self._writer.write(each, self._price, factor) for each in self.predict_ahead(steps, seconds)]

    def smooth(self, trail: Trail, last: int) -> list[dict[str, Any]]:
        """The state at each of the last ticks or bars that made a step. The trail ends at its position."""
        numbered = trail.last(last + RUN_UP)
        moves = moves_of(self._plan, [record for _, record in numbered], self.position.seq)
        wanted = [move for move in moves if move.number > self.position.seq - last]
        if not wanted:
            return []
        series = self.units.series(moves, self._plan.model.anchor, self.position.level)
        states, smoothed = self._filter.smooth(self.population, series, len(wanted), self._next_draws), []
        for (number, previous, record), state in zip(wanted, states, strict=True):
            price = None if self.units.kind == "return" else record.value
            place_state(state, self.units, price, record.time, self.units.factor(previous, record))
            # It is a forecast, and takes no account of the later ticks.
            state.pop("regime_remaining", None)
            seq = numbered[number - self.position.seq - 1][0]
            smoothed.append({"seq": seq, "time": format_time(record.time), "state": state})
        return smoothed

    @property
    def _price(self) -> float | None:
        return self.position.price(self.units.kind)

    @property
    def _next_draws(self) -> Draws:
        return Draws(self._plan.settings.seed, self.position.seq + 1)

    def _predict(self) -> Prediction:
        """Kept, because one tick's forecast is also what scores the next."""
        if self._prediction is None:
            self._prediction = self._filter.predict(self.population, self._next_draws)
        return self._prediction
