"""The `Forecaster` of several models.

Each member has its own units and its own schedule of refits. One that fails at something is left out of that alone.
"""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from tickwise.engine.ensemble import blending
from tickwise.engine.ensemble.blending import checked_reading
from tickwise.engine.ensemble.members import (
    fit_each,
    joined_warnings,
    kind_of_data,
    left_out,
    none_fitted,
    reason_of,
    unused_settings,
)
from tickwise.engine.ensemble.weights import shares, weigh_steps
from tickwise.engine.ingest.held_steps import Step
from tickwise.engine.single_model import SingleModel
from tickwise.engine.spec.auto import DataKind
from tickwise.engine.spec.plan import EnsemblePlan, ModelPlan
from tickwise.engine.tracking.forecasts import write_forecast
from tickwise.engine.tracking.last_step import LastStep
from tickwise.engine.tracking.posterior import Reading, write_health, write_posterior
from tickwise.engine.tracking.stretches import run_together
from tickwise.engine.tracking.tracker import StepOutcome
from tickwise.errors import ModelError
from tickwise.filters.interfaces import Arrays
from tickwise.numerics.jit import Doubles
from tickwise.numerics.stepwise import Stepwise, total
from tickwise.offline.interfaces import Progress
from tickwise.schema.fields import EVERYTHING, Fields
from tickwise.schema.tick import Record

Result = TypeVar("Result")


class Ensemble:
    def __init__(
        self, plan: EnsemblePlan, data: DataKind, members: Mapping[str, SingleModel], absent: dict[str, str]
    ) -> None:
        """`absent` has the reasons of those that could not be fitted."""
        self._plan = plan
        self._data = data
        self._absent = absent
        self._members = {name: members[name] for name in plan.line_ups[data] if name in members}
        self._usual = {each.model.name: each.usual_weight for each in plan.definition.line_ups[data]}
        self._usual_leader = max(self._members, key=self._usual.__getitem__)
        self._weights = shares(self._usual, self._members)
        self._evidence = dict.fromkeys(self._members, 0.0)
        self._faults: dict[str, str] = {}
        """The reasons of those that failed at the latest tick."""
        newest = max(self._members.values(), key=lambda member: member.report.seq if member.report else 0)
        self.last_step = newest.last_step
        self._units = newest.tracker.units
        self._notes = left_out(absent) + unused_settings(plan, data)
        reports = {name: member.report for name, member in self._members.items() if member.report}
        self.report = blending.joined_report(plan, reports, self._notes) if reports else None

    @classmethod
    def seeded(cls, plan: EnsemblePlan, records: Sequence[Record], seq: int, count: int, progress: Progress) -> Self:
        return cls._seeded_for(kind_of_data(plan, records), plan, records, seq, count, progress)

    def reseeded(self, records: Sequence[Record], seq: int, count: int, progress: Progress) -> Self:
        return self._seeded_for(self._data, self._plan, records, seq, count, progress)

    @classmethod
    def _seeded_for(
        cls, data: DataKind, plan: EnsemblePlan, records: Sequence[Record], seq: int, count: int, progress: Progress
    ) -> Self:
        plans = plan.line_ups[data]
        members, absent = fit_each(
            list(plans), lambda name, own: SingleModel.seeded(plans[name], records, seq, count, own), progress
        )
        if not members or not (plan.all_fixed or any(member.report for member in members.values())):
            raise none_fitted(absent)
        return cls(plan, data, members, absent)

    @classmethod
    def from_stored(cls, plan: EnsemblePlan, header: dict[str, Any], arrays: Arrays) -> Self:
        members = {}
        for name, own in header["members"].items():
            held = {key.removeprefix(f"{name}."): array for key, array in arrays.items() if key.startswith(f"{name}.")}
            members[name] = SingleModel.from_stored(plan.line_ups[header["data"]][name], own, held)
        ensemble = cls(plan, header["data"], members, header["absent"])
        ensemble._weights = header["weights"]
        ensemble._evidence = header["evidence"]
        ensemble._faults = header["faults"]
        ensemble.last_step = LastStep(**header["position"])
        return ensemble

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        stored = {name: member.to_stored() for name, member in self._members.items()}
        header = {"data": self._data, "absent": self._absent, "faults": self._faults, "weights": self._weights}
        header |= {"evidence": self._evidence, "position": self.last_step._asdict()}
        arrays = {f"{name}.{key}": array for name, (_, own) in stored.items() for key, array in own.items()}
        return header | {"members": {name: own for name, (own, _) in stored.items()}}, arrays

    def frozen(self) -> Self:
        ensemble = copy.copy(self)
        ensemble._members = {name: member.frozen() for name, member in self._members.items()}
        return ensemble

    @property
    def plans(self) -> list[ModelPlan]:
        return [member.tracker.plan for member in self._members.values()]

    def _ask(self, question: Callable[[SingleModel], Result], faults: dict[str, str]) -> dict[str, Result]:
        """The answers of the members that are not in `faults`, to which any that fail are added."""
        answers = {}
        for name in [name for name in self._members if name not in faults]:
            try:
                answers[name] = question(self._members[name])
            except Exception as error:
                faults[name] = reason_of(error)
        if not answers:
            raise ModelError(f"every member failed: {'; '.join(left_out(faults))}")
        return answers

    def advance(self, record: Record, scored: bool) -> None:
        faults: dict[str, str] = {}
        outcomes = self._ask(lambda member: member.tracker.advance(record, scored), faults)
        found = {name: each.log_predictive if each else None for name, each in outcomes.items()}
        for name in faults:
            self._members[name].pass_over(record)
        self._faults = faults
        scoring = [name for name, score in found.items() if score is not None]
        self.last_step = self._members[next(iter(scoring or found))].last_step
        if scoring:
            # None becomes NaN.
            scores = np.array([[found.get(name)] for name in self._members], float)
            pits = np.array([[member.last_step.pit or 0.0] for member in self._members.values()])
            (log_predictive,), (pit,) = self._weigh(scores, pits)[1].tolist()
            self._evidence = {name: own + (found.get(name) or 0.0) for name, own in self._evidence.items()}
            if scored:
                self.last_step = self.last_step._replace(log_predictive=log_predictive, pit=pit)
        self._review(outcomes)

    @property
    def runs_stretches(self) -> bool:
        return all(member.runs_stretches for member in self._members.values())

    def run(self, records: Sequence[Record], scored: bool, fields: Fields) -> tuple[LastStep, dict[str, Any]] | None:
        members = self._members.values()
        reach = 0 if self._faults else min(member.reach for member in members)
        runs = run_together([member.tracker for member in members], records[:reach], scored, fields)
        if not runs:
            return None
        readings = {}
        for name, run in zip(self._members, runs, strict=True):
            self._members[name].tracker, readings[name] = run
        scores = np.array([each.last_step.log_predictive for each in readings.values()])
        pits = np.array([each.last_step.pit for each in readings.values()]) if scored else np.zeros_like(scores)
        weights, (log_predictive, pit) = self._weigh(scores, pits)
        steps = runs[0].reading.last_step._replace(log_predictive=log_predictive, pit=pit if scored else None)
        self.last_step = steps.latest()
        evidence = np.column_stack([[self._evidence[name] for name in readings], scores]).cumsum(axis=1)[:, 1:]
        self._evidence = self._by_member(evidence[:, -1].tolist())
        self._review({})
        return steps, self._write(steps, readings, self._by_member(weights), self._by_member(evidence), {}, fields)

    def _by_member(self, values: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(self._members, values, strict=True))

    def _weigh(self, scores: Doubles, pits: Doubles) -> tuple[Doubles, Doubles]:
        before = np.array([[self._weights[name], self._usual[name]] for name in self._members]).T.copy()
        weights, mixed = weigh_steps(before[0], before[1], scores, pits, self._plan.definition.options.forgetting)
        self._weights = self._by_member(weights[:, -1].tolist())
        return weights, mixed

    def _review(self, outcomes: Mapping[str, StepOutcome | None]) -> None:
        """The major members are the one with most weight, and the one that usually has most."""
        major = max(self._weights, key=self._weights.__getitem__), self._usual_leader
        for name, member in self._members.items():
            member.review(outcomes.get(name), major=name in major)

    def describe(self) -> dict[str, Any]:
        faults = dict(self._faults)
        readings = self._ask(lambda member: checked_reading(member.tracker), faults)
        return self._write(self.last_step, readings, self._weights, self._evidence, faults, EVERYTHING)

    def _write(
        self,
        last_step: LastStep,
        readings: Mapping[str, Reading],
        weights: Mapping[str, Stepwise],
        evidence: Mapping[str, Stepwise],
        faults: Mapping[str, str],
        fields: Fields,
    ) -> dict[str, Any]:
        forecasts = fields is EVERYTHING or fields.touches("forecast")
        prediction = blending.blend_predictions(readings, weights, self._units.scale) if forecasts else None
        blended = Reading(self._units, last_step, blending.blend_estimates(readings, weights), prediction, 1.0)
        used = shares(weights, readings)
        ess = total(weight * readings[name].last_step.ess for name, weight in used.items())
        warnings = joined_warnings({name: self._members[name].warnings for name in readings})
        return write_posterior(blended, self._plan, fields) | {
            "models": {name: {"weight": used.get(name, 0.0), "log_evidence": own} for name, own in evidence.items()},
            "health": write_health(ess, self._plan.particles, self.report, warnings + self._notes + left_out(faults)),
        }

    def forecast(self, steps: int, seconds: float | None) -> list[dict[str, Any]]:
        """Only a member in continuous time can tell what a horizon holds."""
        unable = {plan.model.name: "it counts steps" for plan in self.plans if seconds and not plan.continuous_time}
        runs = self._ask(
            lambda member: (member.tracker.predict_ahead(steps, seconds), checked_reading(member.tracker)),
            self._faults | unable,
        )
        price = self.last_step.price(self._units.kind)
        forecasts = []
        for _ in range(steps):
            readings = {name: now._replace(prediction=next(run)) for name, (run, now) in runs.items()}
            prediction = blending.blend_predictions(readings, self._weights, self._units.scale)
            forecasts.append(write_forecast(prediction, self._plan.settings.quantiles, self._units, price))
        return forecasts

    def smooth(self, recent: Sequence[Step], last: int) -> list[dict[str, Any]]:
        """By today's weights."""
        runs = self._ask(lambda member: member.smooth(recent, last), dict(self._faults))
        return blending.blend_smoothed(runs, self._weights)

    @property
    def refit_due(self) -> bool:
        return any(member.refit_due for member in self._members.values())

    @property
    def skipped_refits(self) -> int:
        return max(member.skipped_refits for member in self._members.values())

    def _to_refit(self, forced: bool) -> list[str]:
        due = [name for name, member in self._members.items() if member.refit_due and not forced]
        return due or [name for name, member in self._members.items() if member.report]

    def refitted(
        self, records: Sequence[Record], seq: int, progress: Progress, forced: bool
    ) -> tuple[Self, str | None]:
        """Refits the members that are due, and any that are absent. The reason is None if any fit was adopted."""

        def refit(name: str, own: Progress) -> tuple[SingleModel, str | None]:
            if name in self._members:
                return self._members[name].refitted(records, seq, own, forced=True)
            plan = self._plan.line_ups[self._data][name]
            return SingleModel.seeded(plan, records, seq, self.last_step.seq, own), None

        outcomes, crashes = fit_each([*self._to_refit(forced), *self._absent], refit, progress)
        members = {name: member for name, (member, _) in outcomes.items()}
        for name in crashes.keys() - self._absent:
            members[name] = self._members[name].after_failed_refit(crashes[name])
        ensemble = self._with(members, {name: crashes[name] for name in self._absent if name in crashes})
        if any(reason is None for _, reason in outcomes.values()):
            return ensemble, None
        return ensemble, str(none_fitted(crashes | {name: reason for name, (_, reason) in outcomes.items() if reason}))

    def after_failed_refit(self, reason: str) -> Self:
        names = self._to_refit(forced=False)
        return self._with({name: self._members[name].after_failed_refit(reason) for name in names}, self._absent)

    def _with(self, members: dict[str, SingleModel], absent: dict[str, str]) -> Self:
        ensemble = type(self)(self._plan, self._data, self.frozen()._members | members, absent)
        ensemble.resume(self.standing)
        return ensemble

    def redated(self, old_seq: int, seq: int) -> Self:
        return self._with({name: each.redated(old_seq, seq) for name, each in self._members.items()}, self._absent)

    @property
    def standing(self) -> dict[str, Any]:
        return {"weights": self._weights, "evidence": self._evidence}

    def resume(self, standing: dict[str, Any]) -> None:
        """A new member starts with the least weight."""
        earlier = standing["weights"]
        weights = {name: earlier.get(name, min(earlier.values())) for name in self._members}
        self._weights = weights if weights.keys() == earlier.keys() else shares(weights, weights)
        self._evidence = {name: standing["evidence"].get(name, 0.0) for name in self._members}
