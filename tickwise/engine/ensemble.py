"""Several trackers that see the same ticks, and answer as one `Forecaster`.

Each member has its own units and its own schedule of refits. One that fails at something is left out of that alone.
"""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from tickwise.calibration.base import Progress
from tickwise.engine import members as lineup
from tickwise.engine.forecasts import ForecastWriter
from tickwise.engine.plan import Plan
from tickwise.engine.position import Position
from tickwise.engine.tracker import Tracker
from tickwise.engine.trail import Trail
from tickwise.engine.weights import log_mixture, reweighed, shares
from tickwise.errors import ModelError
from tickwise.filters.base import Arrays
from tickwise.models.auto import LINE_UPS, Data
from tickwise.models.data import Prediction
from tickwise.numerics.blending import blend, blend_summaries
from tickwise.numerics.summaries import as_summary
from tickwise.schema.tick import Record

Result = TypeVar("Result")


class Ensemble:
    def __init__(self, plan: Plan, data: Data, members: dict[str, Tracker], absent: dict[str, str]) -> None:
        """`absent` has the reasons of those that could not be fitted."""
        self._plan, self._data, self._absent = plan, data, absent
        self._members = {name: members[name] for name in plan.line_ups[data] if name in members}
        self._usual = {each.model.name: each.usual_weight for each in LINE_UPS[data]}
        self._weights = shares(self._usual, self._members)
        self._evidence = dict.fromkeys(self._members, 0.0)
        self._faults: dict[str, str] = {}
        """Those that failed at the latest tick."""
        newest = max(self._members.values(), key=lambda member: member.report.seq if member.report else 0)
        self.position, self._units = newest.position, newest.units
        self._writer = ForecastWriter(plan.settings.quantiles, self._units)
        self._notes = lineup.left_out(absent) + lineup.unused_settings(plan, data)
        reports = {name: member.report for name, member in self._members.items() if member.report}
        self.report = lineup.joined_report(plan, reports, self._notes) if reports else None

    @classmethod
    def seeded(cls, plan: Plan, records: Sequence[Record], seq: int, count: int, progress: Progress) -> "Ensemble":
        data = lineup.kind_of_data(plan, records)
        plans = plan.line_ups[data]
        members, absent = lineup.for_each(
            list(plans), lambda name, own: Tracker.seeded(plans[name], records, seq, count, own), progress
        )
        if not members or not (plan.all_fixed or any(member.report for member in members.values())):
            raise lineup.none_fitted(absent)
        return cls(plan, data, members, absent)

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        stored = {name: member.to_stored() for name, member in self._members.items()}
        header = {"data": self._data, "absent": self._absent, "faults": self._faults, "weights": self._weights}
        header |= {"evidence": self._evidence, "position": self.position._asdict()}
        arrays = {f"{name}.{key}": array for name, (_, own) in stored.items() for key, array in own.items()}
        return header | {"members": {name: own for name, (own, _) in stored.items()}}, arrays

    @classmethod
    def from_stored(cls, plan: Plan, header: dict[str, Any], arrays: Arrays) -> "Ensemble":
        members = {}
        for name, own in header["members"].items():
            held = {key.removeprefix(f"{name}."): array for key, array in arrays.items() if key.startswith(f"{name}.")}
            members[name] = Tracker.from_stored(plan.line_ups[header["data"]][name], own, held)
        ensemble = cls(plan, header["data"], members, header["absent"])
        ensemble._weights, ensemble._evidence, ensemble._faults = (
            header["weights"],
            header["evidence"],
            header["faults"],
        )
        ensemble.position = Position(**header["position"])
        return ensemble

    def _ask(self, question: Callable[[Tracker], Result], faults: dict[str, str]) -> dict[str, Result]:
        """The answers of the members that are not in `faults`, to which any that fail are added."""
        answers = {}
        for name in [name for name in self._members if name not in faults]:
            try:
                answers[name] = question(self._members[name])
            except Exception as error:
                faults[name] = lineup.reason_of(error)
        if not answers:
            raise ModelError(f"every member failed: {'; '.join(lineup.left_out(faults))}")
        return answers

    def advance(self, record: Record, scored: bool) -> None:
        faults: dict[str, str] = {}
        found = self._ask(lambda member: member.advance(record, scored), faults)
        for name in faults:
            self._members[name].pass_over(record, strained=True)
        scores = {name: score for name, score in found.items() if score is not None}
        positions = {name: self._members[name].position for name in scores or found}
        self.position, self._faults = next(iter(positions.values())), faults
        if scores and scored:
            pit = sum(share * (positions[name].pit or 0.0) for name, share in shares(self._weights, scores).items())
            self.position = self.position._replace(log_predictive=log_mixture(self._weights, scores), pit=min(pit, 1.0))
        if scores:
            self._weights = reweighed(self._weights, scores, self._usual, self._plan.settings.options["forgetting"])
            self._evidence = {name: total + scores.get(name, 0.0) for name, total in self._evidence.items()}

    def describe(self) -> dict[str, Any]:
        faults, kind = dict(self._faults), self._units.kind
        answers = self._ask(_checked_answer, faults)
        weights = shares(self._weights, answers)
        prediction = self._blend({name: each[1] for name, each in answers.items()})
        warnings = lineup.joined_warnings({name: self._members[name].warnings for name in answers})
        return {
            **self.position.describe(kind),
            "state": _blend_states({name: each[0]["state"] for name, each in answers.items()}, weights),
            "parameters": {
                f"{member}.{name}": summary
                for member, (own, _) in answers.items()
                for name, summary in own["parameters"].items()
            },
            "forecast": self._writer.write(prediction, self.position.price(kind)),
            "models": {
                name: {"weight": weights.get(name, 0.0), "log_evidence": total}
                for name, total in self._evidence.items()
            },
            "health": {
                "ess": sum(weight * self._members[name].position.ess for name, weight in weights.items()),
                "particles": self._plan.particles,
                "fit_seq": self.report.seq if self.report else 0,
                "warnings": warnings + self._notes + lineup.left_out(faults),
            },
        }

    def _blend(self, predictions: Mapping[str, tuple[Prediction, float]]) -> Prediction:
        laws, units = zip(
            *((each.distribution, unit / self._units.scale) for each, unit in predictions.values()), strict=True
        )
        regimes = next((each.regimes for each, _ in predictions.values() if each.regimes), None)
        return Prediction(blend(laws, list(shares(self._weights, predictions).values()), units), regimes)

    def forecast(self, steps: int, seconds: float | None) -> list[dict[str, Any]]:
        """Only a member in continuous time can tell what a horizon holds."""
        faults = self._faults | {
            name: "it counts steps" for name, plan in self._plans.items() if seconds and not plan.model.continuous_time
        }
        runs = self._ask(lambda member: (member.predict_ahead(steps, seconds), _checked_answer(member)[1][1]), faults)
        blended = (self._blend({name: (next(run), unit) for name, (run, unit) in runs.items()}) for _ in range(steps))
        return [self._writer.write(each, self.position.price(self._units.kind)) for each in blended]

    def smooth(self, trail: Trail, last: int) -> list[dict[str, Any]]:
        """By today's weights."""
        runs = self._ask(lambda member: member.smooth(trail, last), dict(self._faults))
        by_seq: dict[int, dict[str, Any]] = {}
        for name, run in runs.items():
            for each in run:
                by_seq.setdefault(each["seq"], each | {"state": {}})["state"][name] = each["state"]
        return [
            each | {"state": _blend_states(each["state"], shares(self._weights, each["state"]))}
            for each in by_seq.values()
        ]

    @property
    def _plans(self) -> dict[str, Plan]:
        return {name: self._plan.line_ups[self._data][name] for name in self._members}

    @property
    def plans(self) -> list[Plan]:
        return list(self._plans.values())

    @property
    def refit_due(self) -> bool:
        return any(member.refit_due for member in self._members.values())

    @property
    def skipped_refits(self) -> int:
        return max(member.skipped_refits for member in self._members.values())

    def _to_refit(self, forced: bool) -> list[str]:
        due = [name for name, member in self._members.items() if member.refit_due and not forced]
        return due or [name for name, member in self._members.items() if member.report]

    def renewed(
        self, records: Sequence[Record], seq: int, progress: Progress, forced: bool
    ) -> tuple["Ensemble", str | None]:
        """Refits the members that are due, and any that are absent. The reason is None if any fit was adopted."""

        def renew(name: str, own: Progress) -> tuple[Tracker, str | None]:
            if name in self._members:
                return self._members[name].renewed(records, seq, own, forced=True)
            return Tracker.seeded(self._plan.line_ups[self._data][name], records, seq, self.position.seq, own), None

        renewed, reasons = lineup.for_each([*self._to_refit(forced), *self._absent], renew, progress)
        members = {name: member for name, (member, _) in renewed.items()}
        members |= {
            name: self._members[name].after_failed_refit(reasons[name]) for name in reasons.keys() - self._absent
        }
        ensemble = self._with(members, {name: reasons[name] for name in self._absent if name in reasons})
        declined = reasons | {name: reason for name, (_, reason) in renewed.items() if reason}
        adopted = any(reason is None for _, reason in renewed.values())
        return ensemble, None if adopted else str(lineup.none_fitted(declined))

    def after_failed_refit(self, reason: str) -> "Ensemble":
        names = self._to_refit(forced=False)
        return self._with({name: self._members[name].after_failed_refit(reason) for name in names}, self._absent)

    def _with(self, members: dict[str, Tracker], absent: dict[str, str]) -> "Ensemble":
        ensemble = Ensemble(self._plan, self._data, self.frozen()._members | members, absent)
        ensemble.succeed(self)
        return ensemble

    def succeed(self, other: object) -> None:
        """Takes over the weights and the evidence. A new member starts with the least weight."""
        assert isinstance(other, Ensemble)
        weights = {name: other._weights.get(name, min(other._weights.values())) for name in self._members}
        self._weights = weights if weights.keys() == other._weights.keys() else shares(weights, weights)
        self._evidence = {name: other._evidence.get(name, 0.0) for name in self._members}

    def frozen(self) -> "Ensemble":
        ensemble = copy.copy(self)
        ensemble._members = {name: member.frozen() for name, member in self._members.items()}
        return ensemble


def _checked_answer(member: Tracker) -> tuple[dict[str, Any], tuple[Prediction, float]]:
    inferred, (prediction, unit) = member.infer(), member.predict()
    summaries: Iterable[dict[str, float]] = (inferred["state"]["volatility"], *inferred["parameters"].values())
    if not math.isfinite(sum(each["sd"] for each in summaries) + prediction.distribution.sd):
        raise ModelError("its posterior is not finite")
    return inferred, (prediction, unit)


def _blend_states(states: Mapping[str, dict[str, Any]], weights: Mapping[str, float]) -> dict[str, Any]:
    """The volatility is the mixture's. Each other key comes from the one member that has it."""
    table = np.array([list(state["volatility"].values()) for state in states.values()])
    volatility = as_summary(*blend_summaries(table, np.array([weights[name] for name in states])).tolist())
    return {key: value for state in states.values() for key, value in state.items()} | {"volatility": volatility}
