"""One fit's population, carried forward tick by tick."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from tickwise.calibration.base import Progress
from tickwise.engine.fitting import Fit
from tickwise.engine.forecasts import ForecastWriter
from tickwise.engine.plan import Plan, scale_of
from tickwise.engine.returns import Units, makes_step, moves_of, seconds_between, to_level, to_return
from tickwise.engine.states import place_state
from tickwise.engine.trail import RUN_UP, Trail
from tickwise.filters.base import Arrays, StepReport
from tickwise.models.base import Observation, Prediction
from tickwise.numerics.random import Draws, Purpose
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time

_ABSURD_SD = 50
_ABSURD = "this return is over 50 forecast standard deviations; check the stream's input, or send a split with rebase"


class Position(NamedTuple):
    """The latest tick or bar, and what the filter made of it."""

    seq: int
    """Counts what the tracker was given: bars, in a stream with an interval."""
    ess: float
    time: int | None = None
    value: float | None = None
    return_: float | None = None
    log_predictive: float | None = None
    pit: float | None = None
    warnings: tuple[str, ...] = ()
    level: float = 0.0
    """Standardised, for a model that sees it."""


class Tracker:
    def __init__(self, plan: Plan, units: Units, report: FitReport | None, position: Position) -> None:
        """The class methods also give it a population."""
        self._plan, self._filter = plan, plan.filter(*units.frame)
        self._writer = ForecastWriter(plan.settings.quantiles, units)
        self.units, self.report, self.position = units, report, position
        self.population: Any = None
        self._prediction: Prediction | None = None

    @classmethod
    def with_all_fixed(cls, plan: Plan) -> "Tracker":
        units = Units(plan.settings.input, scale_of(plan.model, plan.fixed), plan.settings.tick_size or 0.0)
        units = replace(units, centre=0.0) if plan.model.sees_level else units
        tracker = cls(plan, units, None, Position(0, plan.particles))
        tracker.population = tracker._filter.start_fixed(plan.particles, Draws(plan.settings.seed, 0))
        return tracker

    @classmethod
    def after_fit(cls, plan: Plan, fit: Fit, records: Sequence[Record], count: int) -> "Tracker":
        """At the last of the fitted records, which is number `count`. It has no score, because the fit has seen it."""
        previous, last = records[-2:]
        moved = last.value is not None and makes_step(plan, previous, last)
        move = to_return(fit.units.kind, previous.value, last.value or 0.0) if moved else None
        tracker = cls(
            plan, fit.units, fit.report, Position(count, plan.particles, last.time, last.value, move, level=fit.level)
        )
        tracker.population = tracker._filter.start_from(fit.sample, fit.series, Draws(plan.settings.seed, count))
        return tracker

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        report = self.report and self.report.model_dump()
        header = {"units": asdict(self.units), "report": report, "position": self.position._asdict()}
        return header, self._filter.to_arrays(self.population)

    @classmethod
    def from_stored(cls, plan: Plan, header: dict[str, Any], arrays: Arrays) -> "Tracker":
        report = header["report"] and FitReport(**header["report"])
        tracker = cls(plan, Units(**header["units"]), report, Position(**header["position"]))
        tracker.population = tracker._filter.from_arrays(arrays, plan.particles)
        return tracker

    def advance(self, record: Record, scored: bool) -> None:
        """Scoring a tick against its forecast costs time, and has no effect on the population."""
        previous, seq = Record(self.position.value, self.position.time), self.position.seq + 1
        if not makes_step(self._plan, previous, record):
            self._pass_over(previous, record)
            return
        level, draws = self.position.level, self._next_draws
        observation = self.units.observation(previous, record, self._plan.model.anchor, level)
        population, step = self._filter.step(self.population, observation, draws)
        move = None if record.value is None else to_return(self.units.kind, previous.value, record.value)
        score = self._score(observation, step, draws) if scored and move is not None else (None, None, step.warnings)
        level = self.units.level_after(level, previous, record)
        position = Position(seq, step.ess, record.time, record.value, move, score[0], score[1], score[2], level)
        self.population, self.position, self._prediction = population, position, None

    def _pass_over(self, previous: Record, record: Record) -> None:
        """For a tick that makes no step."""
        old, gap = self.position, seconds_between(previous, record) / self.units.time_scale
        self.population, self._prediction = self._filter.wait(self.population, gap), None
        self.position = Position(old.seq + 1, old.ess, record.time, record.value, level=old.level)
        if self.units.centre is not None and previous.value is None and self.units.kind != "return":
            # With no fit, the first observation stands in for the history's mean.
            self.units = replace(self.units, centre=to_level(self.units.kind, record.value or 0.0))
            self._filter = self._plan.filter(*self.units.frame)

    @property
    def wants_rejuvenation(self) -> bool:
        return self._filter.wants_rejuvenation(self.population)

    def rejuvenated(self, records: Sequence[Record], seq: int, progress: Progress) -> "Tracker | None":
        """With fresh draws of the parameters, given records that end here. None if only a new fit will do."""
        moves, position = moves_of(self._plan, records, self.position.seq), self.position
        series = self.units.series(moves, self._plan.model.anchor, position.level)
        population = self._filter.rejuvenate(self.population, series, self._next_draws, progress)
        if population is None or self.report is None:
            return None
        # R-hat and the effective draws stay those of the fit that the population descends from.
        summaries = self._filter.describe(population, position.seq)["parameters"]
        parameters = {name: each.model_copy(update=summaries[name]) for name, each in self.report.parameters.items()}
        facts = {"method": self._filter.name, "seq": seq, "observations": int(np.isfinite(series.values).sum())}
        report = self.report.model_copy(update=facts | {"parameters": parameters})
        tracker = Tracker(self._plan, self.units, report, position._replace(ess=self._plan.particles))
        tracker.population = population
        return tracker

    def _score(self, observation: Observation, step: StepReport, draws: Draws) -> tuple[float, float, tuple[str, ...]]:
        """The log predictive density, the PIT and the warnings."""
        law, (value, half_width, *_) = step.forecast or self._predict().distribution, observation
        pit = law.cdf(value - half_width)
        if half_width:
            pit += draws.uniform(Purpose.PIT) * (law.cdf(value + half_width) - pit)
        absurd = (_ABSURD,) if abs(value - law.mean) - half_width > _ABSURD_SD * law.sd else ()
        return step.log_predictive - math.log(self.units.scale), pit, (*step.warnings, *absurd)

    def describe(self, notes: list[str]) -> dict[str, Any]:
        """A posterior from `time` onwards. `notes` are further warnings."""
        position, report, inferred = (
            self.position,
            self.report,
            self._filter.describe(self.population, self.position.seq),
        )
        place_state(inferred["state"], self.units, self._price, position.time)
        return {
            "time": format_time(position.time),
            "price": self._price,
            "return": position.return_,
            "log_predictive": position.log_predictive,
            "pit": position.pit,
            **inferred,
            "forecast": self._writer.write(self._predict(), self._price),
            "health": {
                "ess": float(position.ess),
                "particles": self._plan.particles,
                "fit_seq": report.seq if report else 0,
                "warnings": [*(report.warnings if report else ()), *notes, *position.warnings],
            },
        }

    def forecast(self, steps: int, seconds: float | None) -> list[dict[str, Any]]:
        horizon = None if seconds is None else seconds / self.units.time_scale
        predictions = self._filter.predict_ahead(self.population, self._next_draws, steps, horizon)
        return [self._writer.write(prediction, self._price) for prediction in predictions]

    def smooth(self, trail: Trail, last: int) -> list[dict[str, Any]]:
        """The state at each of the last ticks or bars that made a step. The trail ends at this tracker's position."""
        numbered = trail.last(last + RUN_UP)
        moves = moves_of(self._plan, [record for _, record in numbered], self.position.seq)
        wanted = [move for move in moves if move.number > self.position.seq - last]
        if not wanted:
            return []
        series = self.units.series(moves, self._plan.model.anchor, self.position.level)
        states, smoothed = self._filter.smooth(self.population, series, len(wanted), self._next_draws), []
        for (number, _, record), state in zip(wanted, states, strict=True):
            place_state(state, self.units, None if self.units.kind == "return" else record.value, record.time)
            # It is a forecast, and takes no account of the later ticks.
            state.pop("regime_remaining", None)
            seq = numbered[number - self.position.seq - 1][0]
            smoothed.append({"seq": seq, "time": format_time(record.time), "state": state})
        return smoothed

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
