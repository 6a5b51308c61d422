"""One fit's population, carried forward tick by tick."""

import contextlib
import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tickwise.calibration.base import Progress
from tickwise.engine.fitting import Fit, Start, fit_ticks, is_usable, tamed
from tickwise.engine.forecasts import ForecastWriter
from tickwise.engine.parameter_checks import scale_of
from tickwise.engine.plan import Plan
from tickwise.engine.position import Position
from tickwise.engine.returns import Units, makes_step, moves_of, seconds_between, to_level, to_return
from tickwise.engine.schedule import CHECK_EVERY, Schedule
from tickwise.engine.season import Season
from tickwise.engine.states import place_state
from tickwise.engine.trail import RUN_UP, Trail
from tickwise.errors import FitError, ModelError
from tickwise.filters.base import Arrays, StepReport
from tickwise.models.base import Observation, Prediction
from tickwise.numerics.random import Draws, Purpose
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time

_STARTING_DRAWS = 2048
_ABSURD_SD = 50
_ABSURD = "this return is over 50 forecast standard deviations; check the stream's input, or send a split with rebase"


class Tracker:
    def __init__(self, plan: Plan, units: Units, report: FitReport | None, position: Position) -> None:
        """The class methods also give it a population."""
        self._plan, self._filter = plan, plan.filter(*units.frame)
        self._writer = ForecastWriter(plan.settings.quantiles, units)
        self.units, self.report, self.position = units, report, position
        self.population: Any = None
        self.schedule = Schedule(position.seq)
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
        position = Position(count, plan.particles, last.time, last.value, move)
        tracker = cls(
            plan, fit.units, fit.report, position._replace(level=fit.level, factor=fit.units.factor(previous, last))
        )
        tracker.population = tracker._filter.start_from(fit.sample, fit.series, Draws(plan.settings.seed, count))
        moments = tracker._filter.parameter_moments(tracker.population)
        tracker.schedule = Schedule(count, None if moments is None else moments.tolist())
        return tracker

    @classmethod
    def seeded(cls, plan: Plan, records: Sequence[Record], seq: int, count: int, progress: Progress) -> "Tracker":
        """After the records, the last of which is number `count`, at tick `seq`."""
        if not plan.all_fixed:
            return cls.after_fit(plan, fit_ticks(plan, records, seq, progress, count), records, count)
        tracker = cls.with_all_fixed(plan)
        tracker.position = tracker.position._replace(seq=count - len(records))
        for record in records:
            tracker.advance(record, scored=False)
        return tracker

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        report = self.report and self.report.model_dump()
        header = {"units": asdict(self.units), "report": report, "position": self.position._asdict()}
        return header | {"schedule": self.schedule._asdict()}, self._filter.to_arrays(self.population)

    @classmethod
    def from_stored(cls, plan: Plan, header: dict[str, Any], arrays: Arrays) -> "Tracker":
        report = header["report"] and FitReport(**header["report"])
        season = header["units"].get("season")
        units = Units(**header["units"] | {"season": season and Season(**season)})
        tracker = cls(plan, units, report, Position(**header["position"]))
        tracker.schedule = Schedule(**header["schedule"])
        tracker.population = tracker._filter.from_arrays(arrays, plan.particles)
        return tracker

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

    @property
    def plans(self) -> list[Plan]:
        return [self._plan]

    @property
    def refit_due(self) -> bool:
        """True also when the filter wants rejuvenating, which is done in the same way."""
        return self._period_over or (
            self.schedule.may_rejuvenate(self.position.seq) and self._filter.wants_rejuvenation(self.population)
        )

    @property
    def _period_over(self) -> bool:
        model, period = self._plan.model, self._plan.refit_every
        quick = model.quick_to_refit and period <= model.refit_every
        return self.report is not None and self.schedule.is_due(self.position.seq, period, quick)

    @property
    def skipped_refits(self) -> int:
        return self.schedule.skipped(self.position.seq, self._plan.refit_every) if self.report else 0

    def frozen(self) -> "Tracker":
        return copy.copy(self)

    def succeed(self, other: object) -> None:
        """It has nothing to take over from the tracker that it replaces."""

    def renewed(
        self, records: Sequence[Record], seq: int, progress: Progress, forced: bool
    ) -> tuple["Tracker", str | None]:
        """Rejuvenates if that is all that is due, or else refits. If neither works: the old population, and why."""
        try:
            lightly = not forced and self.refit_due and not self._period_over
            rejuvenated = self._rejuvenated(records, seq, progress) if lightly else None
            return rejuvenated or self._refitted(records, seq, progress), None
        except FitError as error:
            return self.after_failed_refit(str(error)), str(error)

    def after_failed_refit(self, reason: str) -> "Tracker":
        tracker = self.frozen()
        tracker.schedule = self.schedule.after_failure(self.position.seq, reason)
        return tracker

    def _refitted(self, records: Sequence[Record], seq: int, progress: Progress) -> "Tracker":
        """From the population if that works, and otherwise from the prior."""
        plan, count, fit = self._plan, self.position.seq, None
        if self.report and is_usable(plan, self.report):
            with contextlib.suppress(FitError):
                fit = fit_ticks(plan, records, seq, progress, count, start=self._start())
        if fit is None or not is_usable(plan, fit.report):
            fit = fit_ticks(plan, records, seq, progress, count)
        if not is_usable(plan, fit.report):
            raise FitError(f"it did not converge (R-hat {fit.report.rhat:.3f}, {fit.report.ess:.0f} effective draws)")
        return self.after_fit(plan, fit, records, count)

    def _start(self) -> Start:
        """A population that has collapsed is spread out again, or chains that start from it might never spread."""
        generator = self._next_draws.generator(Purpose.START)
        free = self._filter.draw_parameters(self.population, _STARTING_DRAWS, generator)
        widths = np.array(self.schedule.anchor)[:, 1] if self.schedule.anchor else np.full(len(free), 1e-3)
        missing = np.where(free.std(axis=1) < widths / 2, widths, 0.0)
        return self._filter.space, free + missing[:, None] * generator.standard_normal(free.shape)

    def _rejuvenated(self, records: Sequence[Record], seq: int, progress: Progress) -> "Tracker | None":
        """With fresh draws of the parameters, given records that end here. None if only a new fit will do."""
        moves, position = moves_of(self._plan, records, self.position.seq), self.position
        series = tamed(self._plan, self.units.series(moves, self._plan.model.anchor, position.level))
        population = self._filter.rejuvenate(self.population, series, self._next_draws, progress)
        if population is None or self.report is None:
            return None
        # R-hat and the effective draws stay those of the fit that the population descends from.
        summaries = self._filter.describe(population, position.seq)["parameters"]
        parameters = {name: each.model_copy(update=summaries[name]) for name, each in self.report.parameters.items()}
        facts = {"method": self._filter.name, "seq": seq, "observations": int(np.isfinite(series.values).sum())}
        report = self.report.model_copy(update=facts | {"parameters": parameters})
        tracker = Tracker(self._plan, self.units, report, position._replace(ess=self._plan.particles))
        tracker.population, tracker.schedule = population, Schedule(self.schedule.last_attempt)
        return tracker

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
        """The state at each of the last ticks or bars that made a step. The trail ends at this tracker's position."""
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
