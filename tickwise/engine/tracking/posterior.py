"""Writes what a tracker knows as plain JSON types, in the user's terms."""

from typing import Any

from tickwise.engine.ingest.recent_steps import RUN_UP, RecentSteps
from tickwise.engine.ingest.returns import moves_of
from tickwise.engine.tracking.forecasts import write_forecast
from tickwise.engine.tracking.states import place_state
from tickwise.engine.tracking.tracker import Tracker
from tickwise.models.data import Prediction
from tickwise.schema.posterior import FitReport
from tickwise.schema.times import format_time


def write_posterior(tracker: Tracker, warnings: list[str]) -> dict[str, Any]:
    """From `time` onwards."""
    return {
        **tracker.last_step.describe(tracker.units.kind),
        **write_estimates(tracker),
        "forecast": write_prediction(tracker, tracker.predict()),
        "health": write_health(tracker.last_step.ess, tracker.plan.particles, tracker.report, warnings),
    }


def write_estimates(tracker: Tracker) -> dict[str, Any]:
    """The `state` and the `parameters`."""
    last = tracker.last_step
    estimates = tracker.filter.describe(tracker.population, last.seq)
    place_state(estimates["state"], tracker.units, tracker.price, last.time, last.factor)
    return estimates


def write_prediction(tracker: Tracker, prediction: Prediction) -> dict[str, Any]:
    quantiles = tracker.plan.settings.quantiles
    return write_forecast(prediction, quantiles, tracker.units, tracker.price, tracker.next_factor)


def write_health(ess: float, particles: int, report: FitReport | None, warnings: list[str]) -> dict[str, Any]:
    return {"ess": float(ess), "particles": particles, "fit_seq": report.seq if report else 0, "warnings": warnings}


def write_smoothed(tracker: Tracker, recent: RecentSteps, last: int) -> list[dict[str, Any]]:
    """The state at each of the last steps that made a move. The recent steps end at the tracker's last."""
    count = tracker.last_step.seq
    numbered = recent.last(last + RUN_UP)
    moves = moves_of(tracker.plan, [record for _, record in numbered], count)
    wanted = [move for move in moves if move.number > count - last]
    if not wanted:
        return []
    units = tracker.units
    series = units.series(tracker.plan, moves, tracker.last_step.level)
    states = tracker.filter.smooth(tracker.population, series, len(wanted), tracker.next_draws)
    smoothed = []
    for (number, previous, record), state in zip(wanted, states, strict=True):
        price = None if units.kind == "return" else record.value
        place_state(state, units, price, record.time, units.factor(previous, record))
        seq, _ = numbered[number - count - 1]
        smoothed.append({"seq": seq, "time": format_time(record.time), "state": state})
    return smoothed
