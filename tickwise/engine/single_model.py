"""The `Forecaster` of one model: a tracker, and the schedule by which refits replace it."""

import copy
from collections.abc import Sequence
from typing import Any, Self

from tickwise.engine.fitting import refits
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.fitting.schedule import RefitSchedule
from tickwise.engine.fitting.seeds import fixed_tracker, tracker_after
from tickwise.engine.ingest.held_steps import Step
from tickwise.engine.spec.plan import ModelPlan
from tickwise.engine.tracking.forecasts import write_forecast
from tickwise.engine.tracking.last_step import LastStep
from tickwise.engine.tracking.posterior import Reading, read, write_health, write_posterior, write_smoothed
from tickwise.engine.tracking.stretches import run_together
from tickwise.engine.tracking.tracker import StepOutcome, Tracker
from tickwise.errors import FitError
from tickwise.filters.interfaces import Arrays
from tickwise.offline.interfaces import Progress
from tickwise.schema.fields import EVERYTHING, Fields
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record


class SingleModel:
    def __init__(self, tracker: Tracker, schedule: RefitSchedule) -> None:
        self.tracker = tracker
        self.schedule = schedule

    @classmethod
    def seeded(cls, plan: ModelPlan, records: Sequence[Record], seq: int, count: int, progress: Progress) -> Self:
        if plan.all_fixed:
            return cls(fixed_tracker(plan, records, count), RefitSchedule())
        tracker = tracker_after(plan, fit_ticks(plan, records, seq, progress, count), records, count)
        return cls(tracker, RefitSchedule.after_fit(tracker))

    @classmethod
    def from_stored(cls, plan: ModelPlan, header: dict[str, Any], arrays: Arrays) -> Self:
        return cls(Tracker.from_stored(plan, header, arrays), RefitSchedule.from_stored(header["schedule"]))

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        header, arrays = self.tracker.to_stored()
        return header | {"schedule": self.schedule.to_stored()}, arrays

    def frozen(self) -> Self:
        return type(self)(copy.copy(self.tracker), self.schedule)

    @property
    def plans(self) -> list[ModelPlan]:
        return [self.tracker.plan]

    @property
    def last_step(self) -> LastStep:
        return self.tracker.last_step

    @property
    def report(self) -> FitReport | None:
        return self.tracker.report

    @property
    def warnings(self) -> list[str]:
        return [*(self.report.warnings if self.report else ()), *self.schedule.warnings, *self.last_step.warnings]

    def advance(self, record: Record, scored: bool) -> None:
        self.review(self.tracker.advance(record, scored), major=True)

    def review(self, outcome: StepOutcome | None, *, major: bool) -> None:
        """Once its tracker has moved, notes whether it needs a refit. A stretch has no `outcome`."""
        troubled = outcome is not None and outcome.troubled
        self.schedule = self.schedule.after_step(self.tracker, troubled=troubled, major=major)

    @property
    def runs_stretches(self) -> bool:
        return self.tracker.filter.runs_stretches

    @property
    def reach(self) -> int:
        """The longest stretch that it may take from here."""
        return self.schedule.steps_unchanged(self.tracker)

    def run(self, records: Sequence[Record], scored: bool, fields: Fields) -> tuple[LastStep, dict[str, Any]] | None:
        runs = run_together([self.tracker], records[: self.reach], scored, fields)
        if not runs:
            return None
        self.tracker, reading = runs[0]
        self.review(None, major=True)
        return reading.last_step, self._write(reading, fields)

    def pass_over(self, record: Record) -> None:
        """For a record on which `advance` failed."""
        self.tracker.pass_over(record)
        self.schedule = self.schedule._replace(needs_refit=True)

    def describe(self) -> dict[str, Any]:
        return self._write(read(self.tracker), EVERYTHING)

    def _write(self, reading: Reading, fields: Fields) -> dict[str, Any]:
        plan = self.tracker.plan
        health = write_health(reading.last_step.ess, plan.particles, self.report, self.warnings)
        return write_posterior(reading, plan, fields) | {"health": health}

    def forecast(self, steps: int, seconds: float | None) -> list[dict[str, Any]]:
        tracker = self.tracker
        return [
            write_forecast(each, tracker.plan.settings.quantiles, tracker.units, tracker.price, tracker.next_factor)
            for each in tracker.predict_ahead(steps, seconds)
        ]

    def smooth(self, recent: Sequence[Step], last: int) -> list[dict[str, Any]]:
        return write_smoothed(self.tracker, recent, last)

    @property
    def refit_due(self) -> bool:
        return self.schedule.refit_is_due(self.tracker) or self.schedule.rejuvenation_is_due(self.tracker)

    @property
    def skipped_refits(self) -> int:
        return self.schedule.skipped(self.tracker)

    def refitted(
        self, records: Sequence[Record], seq: int, progress: Progress, forced: bool
    ) -> tuple[Self, str | None]:
        """Rejuvenates if that is all that is due, or else refits."""
        lightly = not forced and self.refit_due and not self.schedule.refit_is_due(self.tracker)
        try:
            if lightly and (tracker := refits.rejuvenate(self.tracker, records, seq, progress)):
                return type(self)(tracker, RefitSchedule(self.schedule.last_attempt)), None
            tracker = refits.refit(self.tracker, self.schedule, records, seq, progress)
        except FitError as error:
            return self.after_failed_refit(str(error)), str(error)
        return type(self)(tracker, RefitSchedule.after_fit(tracker)), None

    def after_failed_refit(self, reason: str) -> Self:
        return type(self)(copy.copy(self.tracker), self.schedule.after_failure(self.tracker, reason))

    def reseeded(self, records: Sequence[Record], seq: int, count: int, progress: Progress) -> Self:
        return self.seeded(self.tracker.plan, records, seq, count, progress)

    def redated(self, old_seq: int, seq: int) -> Self:
        model = self.frozen()
        if self.report and self.report.seq == old_seq:
            model.tracker.report = self.report.model_copy(update={"seq": seq})
        return model

    @property
    def standing(self) -> dict[str, Any]:
        return {}

    def resume(self, standing: dict[str, Any]) -> None:
        """Nothing of one model outlasts its fit."""
