"""Makes one answer of the members' own. Each mapping is by member."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tickwise.engine.ensemble.members import joined_warnings
from tickwise.engine.ensemble.weights import shares
from tickwise.engine.spec.auto import qualified
from tickwise.engine.spec.plan import EnsemblePlan
from tickwise.engine.tracking.posterior import write_estimates
from tickwise.engine.tracking.tracker import Tracker
from tickwise.errors import ModelError
from tickwise.models.data import Prediction
from tickwise.numerics.blending import blend, blend_summaries
from tickwise.numerics.summaries import as_summary
from tickwise.schema.posterior import FitReport


class MemberAnswer(NamedTuple):
    state: dict[str, Any]
    parameters: dict[str, dict[str, float]]
    prediction: Prediction
    unit: float
    """The size of return that 1 stands for in the prediction."""


def answer_of(tracker: Tracker) -> MemberAnswer:
    """Raises ModelError unless it is finite."""
    estimates = write_estimates(tracker)
    answer = MemberAnswer(**estimates, prediction=tracker.predict(), unit=tracker.units.scale * tracker.next_factor)
    summaries: Iterable[dict[str, float]] = (answer.state["volatility"], *answer.parameters.values())
    if not math.isfinite(sum(each["sd"] for each in summaries) + answer.prediction.distribution.sd):
        raise ModelError("its posterior is not finite")
    return answer


def blend_predictions(answers: Mapping[str, MemberAnswer], weights: Mapping[str, float], scale: float) -> Prediction:
    """In units of `scale`."""
    laws = [each.prediction.distribution for each in answers.values()]
    units = [each.unit / scale for each in answers.values()]
    regimes = next((each.prediction.regimes for each in answers.values() if each.prediction.regimes), None)
    return Prediction(blend(laws, list(shares(weights, answers).values()), units), regimes)


def blend_states(states: Mapping[str, dict[str, Any]], weights: Mapping[str, float]) -> dict[str, Any]:
    """The volatility is the mixture's. Each other key comes from the one member that has it."""
    table = np.array([list(state["volatility"].values()) for state in states.values()])
    summary = blend_summaries(table, np.array(list(shares(weights, states).values())))
    others = {key: value for state in states.values() for key, value in state.items()}
    return others | {"volatility": as_summary(*summary.tolist())}


def blend_smoothed(runs: Mapping[str, list[dict[str, Any]]], weights: Mapping[str, float]) -> list[dict[str, Any]]:
    by_seq: dict[int, dict[str, Any]] = {}
    for name, run in runs.items():
        for each in run:
            by_seq.setdefault(each["seq"], each | {"state": {}})["state"][name] = each["state"]
    return [each | {"state": blend_states(each["state"], weights)} for each in by_seq.values()]


def joined_parameters(parameters: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {qualified(member, name): each for member, own in parameters.items() for name, each in own.items()}


def joined_report(plan: EnsemblePlan, reports: Mapping[str, FitReport], notes: list[str]) -> FitReport:
    """It has the worst of the members' figures, and the facts of the newest fit."""
    every = list(reports.values())
    return max(every, key=lambda report: report.seq).model_copy(
        update={
            "model": plan.definition.name,
            "method": plan.definition.methods[0],
            "chains": min(each.chains for each in every),
            "draws": min(each.draws for each in every),
            "rhat": max(each.rhat for each in every),
            "ess": min(each.ess for each in every),
            "converged": all(each.converged for each in every),
            "parameters": joined_parameters({name: each.parameters for name, each in reports.items()}),
            "jumps": next((each.jumps for each in every if each.jumps is not None), None),
            "warnings": joined_warnings({name: each.warnings for name, each in reports.items()}) + notes,
        }
    )
