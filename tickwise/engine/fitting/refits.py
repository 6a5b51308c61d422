"""Makes the tracker that replaces another, at the same step. The old one is left as it was."""

import contextlib
from collections.abc import Sequence

import numpy as np

from tickwise.engine.fitting.fit import Start, fit_ticks
from tickwise.engine.fitting.preparation import cut_back
from tickwise.engine.fitting.schedule import RefitSchedule
from tickwise.engine.fitting.seeds import tracker_after
from tickwise.engine.ingest.returns import moves_of
from tickwise.engine.tracking.tracker import Tracker
from tickwise.errors import FitError
from tickwise.filters.interfaces import RejuvenatingFilter
from tickwise.numerics.random import Purpose
from tickwise.offline.interfaces import Progress
from tickwise.schema.tick import Record

_STARTING_DRAWS = 2048


def refit(old: Tracker, schedule: RefitSchedule, records: Sequence[Record], seq: int, progress: Progress) -> Tracker:
    """From the old population if that works, and otherwise from the prior. Raises FitError if neither does."""
    plan = old.plan
    count = old.last_step.seq
    fit = None
    if old.report and plan.model.is_usable(old.report):
        with contextlib.suppress(FitError):
            fit = fit_ticks(plan, records, seq, progress, count, start=_start(old, schedule))
    if fit is None or not plan.model.is_usable(fit.report):
        fit = fit_ticks(plan, records, seq, progress, count)
    if not plan.model.is_usable(fit.report):
        raise FitError(f"it did not converge (R-hat {fit.report.rhat:.3f}, {fit.report.ess:.0f} effective draws)")
    return tracker_after(plan, fit, records, count)


def _start(old: Tracker, schedule: RefitSchedule) -> Start:
    """A population that has collapsed is spread out again, or chains that start from it might never spread."""
    generator = old.next_draws.generator(Purpose.START)
    free = old.filter.draw_parameters(old.population, _STARTING_DRAWS, generator)
    widths = np.array(schedule.fitted_moments)[:, 1] if schedule.fitted_moments else np.full(len(free), 1e-3)
    missing = np.where(free.std(axis=1) < widths / 2, widths, 0.0)
    return old.filter.space, free + missing[:, None] * generator.standard_normal(free.shape)


def rejuvenate(old: Tracker, records: Sequence[Record], seq: int, progress: Progress) -> Tracker | None:
    """With fresh draws of the parameters, given records that end at its step. None if only a new fit will do."""
    assert isinstance(old.filter, RejuvenatingFilter)
    plan = old.plan
    last = old.last_step
    series = cut_back(plan.model, old.units.series(plan, moves_of(plan, records, last.seq), last.level))
    population = old.filter.rejuvenate(old.population, series, old.next_draws, progress)
    if population is None or old.report is None:
        return None
    # R-hat and the effective draws stay those of the fit that the population descends from.
    summaries = old.filter.describe(population, last.seq)["parameters"]
    parameters = {name: each.model_copy(update=summaries[name]) for name, each in old.report.parameters.items()}
    facts = {"method": old.filter.name, "seq": seq, "observations": int(np.isfinite(series.values).sum())}
    report = old.report.model_copy(update=facts | {"parameters": parameters})
    tracker = Tracker(plan, old.units, report, last._replace(ess=plan.particles))
    tracker.population = population
    return tracker
