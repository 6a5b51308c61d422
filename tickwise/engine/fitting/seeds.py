"""Makes a tracker: from a fit, or from a spec that leaves nothing to fit."""

from collections.abc import Sequence

from tickwise.engine.fitting.fit import Fit
from tickwise.engine.ingest.returns import makes_move, to_return
from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.parameter_checks import scale_of
from tickwise.engine.spec.plan import ModelPlan
from tickwise.engine.tracking.last_step import LastStep
from tickwise.engine.tracking.tracker import Tracker
from tickwise.models.interfaces.model import LevelModel
from tickwise.numerics.random import Draws
from tickwise.schema.tick import Record


def tracker_after(plan: ModelPlan, fit: Fit, records: Sequence[Record], count: int) -> Tracker:
    """At the last of the fitted records, which is number `count`. It has no score, because the fit has seen it."""
    previous, last = records[-2:]
    moved = last.value is not None and makes_move(plan, previous, last)
    move = to_return(fit.units.kind, previous.value, last.value or 0.0) if moved else None
    factor = fit.units.factor(previous, last)
    last_step = LastStep(count, plan.particles, last.time, last.value, move, level=fit.level, factor=factor)
    tracker = Tracker(plan, fit.units, fit.report, last_step)
    tracker.population = tracker.filter.start_from(fit.sample, fit.series, Draws(plan.settings.seed, count))
    return tracker


def fixed_tracker(plan: ModelPlan, records: Sequence[Record], count: int) -> Tracker:
    """With every parameter fixed, after filtering the records, the last of which is number `count`."""
    scale = scale_of(plan.model, plan.fixed)
    centre = 0.0 if isinstance(plan.model, LevelModel) else None
    units = Units(plan.settings.input, scale, plan.settings.tick_size or 0.0, centre=centre)
    tracker = Tracker(plan, units, None, LastStep(count - len(records), plan.particles))
    tracker.population = tracker.filter.start_fixed(plan.particles, Draws(plan.settings.seed, 0))
    for record in records:
        tracker.advance(record, scored=False)
    return tracker
