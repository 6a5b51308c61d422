"""One model from fit to fit: its seed, and the refits and rejuvenations that replace its population."""

import contextlib
import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tickwise.calibration.base import Progress
from tickwise.engine.fitting import Fit, Start, fit_ticks, is_usable, tamed
from tickwise.engine.parameter_checks import scale_of
from tickwise.engine.plan import Plan
from tickwise.engine.position import Position
from tickwise.engine.returns import Units, makes_step, moves_of, to_return
from tickwise.engine.schedule import Schedule
from tickwise.engine.stepper import Stepper
from tickwise.errors import FitError
from tickwise.numerics.random import Draws, Purpose
from tickwise.schema.tick import Record

_STARTING_DRAWS = 2048


class Tracker(Stepper):
    """The `Forecaster` of one model. A refit gives a new tracker, and leaves the old one as it was."""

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
        if not plan.all_fixed:
            return cls.after_fit(plan, fit_ticks(plan, records, seq, progress, count), records, count)
        tracker = cls.with_all_fixed(plan)
        tracker.position = tracker.position._replace(seq=count - len(records))
        for record in records:
            tracker.advance(record, scored=False)
        return tracker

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
