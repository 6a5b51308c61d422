"""One fit's population, stepped and scored tick by tick."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any, NamedTuple, Self

from tickwise.engine.ingest.returns import makes_move, seconds_between, to_level, to_return
from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.plan import ModelPlan
from tickwise.engine.tracking.last_step import LastStep
from tickwise.errors import ModelError
from tickwise.filters.interfaces import Arrays, StepReport
from tickwise.models.data import Observation, Prediction
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.stepwise import Stepwise
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record

_ABSURD_SD = 50
_ABSURD = "this return is over 50 forecast standard deviations; check the stream's input, or send a split with rebase"


def is_absurd(law: Any, value: Stepwise, half_width: Stepwise) -> Stepwise:
    return abs(value - law.mean) - half_width > _ABSURD_SD * law.sd


class StepOutcome(NamedTuple):
    log_predictive: float | None
    """In the user's units. None for a missing return."""
    troubled: bool
    """True if the filter could not take the step in full."""


class Tracker:
    """A step replaces its attributes and changes none in place, so later steps leave a shallow copy alone."""

    def __init__(self, plan: ModelPlan, units: Units, report: FitReport | None, last_step: LastStep) -> None:
        """Whoever makes one then gives it a `population`, from its `filter`. With no `report`, nothing was fitted."""
        self.plan = plan
        self.units = units
        self.report = report
        self.last_step = last_step
        self.filter = plan.filter(units.frame)
        self.population: Any = None
        self._prediction: Prediction | None = None

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        report = self.report and self.report.model_dump()
        header = {"units": asdict(self.units), "report": report, "position": self.last_step._asdict()}
        return header, self.filter.to_arrays(self.population)

    @classmethod
    def from_stored(cls, plan: ModelPlan, header: dict[str, Any], arrays: Arrays) -> Self:
        report = header["report"] and FitReport(**header["report"])
        tracker = cls(plan, Units.from_stored(header["units"]), report, LastStep(**header["position"]))
        tracker.population = tracker.filter.from_arrays(arrays, plan.particles)
        return tracker

    @property
    def price(self) -> float | None:
        return self.last_step.price(self.units.kind)

    @property
    def next_draws(self) -> Draws:
        return Draws(self.plan.settings.seed, self.last_step.seq + 1)

    @property
    def next_factor(self) -> float:
        """The season's, for the coming return."""
        return self.units.factors_ahead(self.last_step.time, 1)[0]

    def advance(self, record: Record, scored: bool) -> StepOutcome | None:
        """None if the record makes no move. Scoring adds the PIT, which costs time and moves nothing."""
        previous = self.last_step.record
        if not makes_move(self.plan, previous, record):
            self.pass_over(record)
            return None
        draws = self.next_draws
        observation = self.units.observation(self.plan, previous, record, self.last_step.level)
        population, step = self.filter.step(self.population, observation, draws)
        move = None if record.value is None else to_return(self.units.kind, previous.value, record.value)
        factor = self.units.factor(previous, record)
        log_predictive = None if move is None else step.log_predictive - math.log(self.units.scale * factor)
        if not math.isfinite(log_predictive or 0.0):
            raise ModelError(f"{self.plan.model.name} gave this tick a density that is not finite")
        scores: tuple[float | None, float | None, tuple[str, ...]] = None, None, step.warnings
        if scored and move is not None:
            scores = log_predictive, *self._score(observation, step, draws)
        level = self.units.level_after(self.last_step.level, previous, record)
        self.move_to(population, LastStep(draws.seq, step.ess, record.time, record.value, move, *scores, level, factor))
        return StepOutcome(log_predictive, bool(step.warnings))

    def pass_over(self, record: Record) -> None:
        """For a record that makes no move, or whose step failed."""
        old = self.last_step
        population = self.filter.wait(self.population, seconds_between(old.record, record) / self.units.time_scale)
        self.move_to(population, LastStep(old.seq + 1, old.ess, record.time, record.value, level=old.level))
        if self.units.centre is not None and old.value is None and self.units.kind != "return":
            # With no fit, the first observation stands in for the history's mean.
            self.units = replace(self.units, centre=to_level(self.units.kind, record.value or 0.0))
            self.filter = self.plan.filter(self.units.frame)

    def move_to(self, population: Any, last_step: LastStep) -> None:
        self.population = population
        self.last_step = last_step
        self._prediction = None

    def _score(self, observation: Observation, step: StepReport, draws: Draws) -> tuple[float, tuple[str, ...]]:
        """The PIT and the warnings."""
        law = step.forecast or self.predict().distribution
        value, half_width, *_ = observation
        pit = law.cdf(value - half_width)
        if half_width:
            pit += draws.uniform(Purpose.PIT) * (law.cdf(value + half_width) - pit)
        absurd = (_ABSURD,) if is_absurd(law, value, half_width) else ()
        return pit, (*step.warnings, *absurd)

    def predict(self) -> Prediction:
        """The law of the next return, in scales times `next_factor`. It is kept, because it also scores that return."""
        if self._prediction is None:
            self._prediction = self.filter.predict(self.population, self.next_draws)
        return self._prediction

    def predict_ahead(self, steps: int, seconds: float | None) -> Iterator[Prediction]:
        """The law of the cumulative return after each step, in the unit that `predict` has."""
        horizon = None if seconds is None else seconds / self.units.time_scale
        factors = self.units.factors_ahead(self.last_step.time, steps)
        sizes = [factor / factors[0] for factor in factors]
        return self.filter.predict_ahead(self.population, self.next_draws, sizes, horizon)
