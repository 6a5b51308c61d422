"""Makes one answer of the members' own. Each mapping is by member."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tickwise.engine.ensemble.members import joined_warnings
from tickwise.engine.ensemble.weights import shares
from tickwise.engine.spec.auto import qualified
from tickwise.engine.spec.plan import EnsemblePlan
from tickwise.engine.tracking.posterior import Reading, read
from tickwise.engine.tracking.tracker import Tracker
from tickwise.errors import ModelError
from tickwise.models.data import Prediction
from tickwise.numerics.blending import blend, blend_summaries
from tickwise.numerics.stepwise import Stepwise
from tickwise.numerics.summaries import as_summary
from tickwise.schema.posterior import FitReport


def checked_reading(tracker: Tracker) -> Reading:
    """Raises ModelError unless it is finite."""
    reading = read(tracker)
    summaries = (reading.estimates["state"]["volatility"], *reading.estimates["parameters"].values())
    if not math.isfinite(sum([each["sd"] for each in summaries]) + tracker.predict().distribution.sd):
        raise ModelError("its posterior is not finite")
    return reading


def blend_estimates(readings: Mapping[str, Reading], weights: Mapping[str, Stepwise]) -> dict[str, Any]:
    """The `state` and the `parameters`, so far as the readings have them."""
    estimates = {}
    for part in next(iter(readings.values())).estimates:
        own = {name: each.estimates[part] for name, each in readings.items()}
        estimates[part] = blend_states(own, weights) if part == "state" else joined_parameters(own)
    return estimates


def blend_predictions(readings: Mapping[str, Reading], weights: Mapping[str, Stepwise], scale: float) -> Prediction:
    """In units of `scale`."""
    predictions = [each.prediction for each in readings.values() if each.prediction]
    units = [each.units.scale * each.next_factor / scale for each in readings.values()]
    law = blend([each.distribution for each in predictions], list(shares(weights, readings).values()), units)
    return Prediction(law, next((each.regimes for each in predictions if each.regimes), None))


def blend_states(states: Mapping[str, dict[str, Any]], weights: Mapping[str, Stepwise]) -> dict[str, Any]:
    """The volatility is the mixture's. Each other key comes from the one member that has it."""
    table = np.array([list(state["volatility"].values()) for state in states.values()])
    summary = blend_summaries(table, np.array(list(shares(weights, states).values())))
    others = {key: value for state in states.values() for key, value in state.items()}
    return others | {"volatility": as_summary(*summary)}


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
