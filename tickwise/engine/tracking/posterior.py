"""Writes what a tracker knows as plain JSON types, in the user's terms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tickwise.engine.ingest.held_steps import Step
from tickwise.engine.ingest.returns import moves_of
from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.plan import Plan
from tickwise.engine.tracking.forecasts import write_forecast
from tickwise.engine.tracking.last_step import LastStep
from tickwise.engine.tracking.states import place_state
from tickwise.engine.tracking.tracker import Tracker
from tickwise.models.data import Prediction
from tickwise.numerics.stepwise import Stepwise
from tickwise.schema.fields import EVERYTHING, Fields
from tickwise.schema.posterior import FitReport
from tickwise.schema.times import format_time


class Reading(NamedTuple):
    """What a tracker says at its last step, or with arrays, at each step of a stretch."""

    units: Units
    last_step: LastStep
    estimates: dict[str, Any]
    """The `state` and the `parameters`, in the user's units. A stretch may have left either out."""
    prediction: Prediction | None
    next_factor: Stepwise
    """The prediction is in the units' scale times this."""


def read(tracker: Tracker) -> Reading:
    last = tracker.last_step
    estimates = tracker.filter.describe(tracker.population, last.seq)
    place_state(estimates["state"], tracker.units, tracker.price, last.time, last.factor)
    return Reading(tracker.units, last, estimates, tracker.predict(), tracker.next_factor)


def write_posterior(reading: Reading, plan: Plan, fields: Fields = EVERYTHING) -> dict[str, Any]:
    """From `time` to `forecast`. It may have more than the `fields`."""
    posterior = reading.last_step.describe(reading.units.kind) | reading.estimates
    if reading.prediction and (fields is EVERYTHING or fields.touches("forecast")):
        price = reading.last_step.price(reading.units.kind)
        posterior["forecast"] = write_forecast(
            reading.prediction, plan.settings.quantiles, reading.units, price, reading.next_factor, fields
        )
    return posterior


def write_health(ess: Stepwise, particles: int, report: FitReport | None, warnings: list[str]) -> dict[str, Any]:
    return {"ess": ess * 1.0, "particles": particles, "fit_seq": report.seq if report else 0, "warnings": warnings}


def write_smoothed(tracker: Tracker, recent: Sequence[Step], last: int) -> list[dict[str, Any]]:
    """The state at each of the last steps that made a move. The recent steps end at the tracker's last."""
    count = tracker.last_step.seq
    moves = moves_of(tracker.plan, [step.record for step in recent], count)
    wanted = [move for move in zip(moves.numbers, moves.previous, moves.records, strict=True) if move[0] > count - last]
    if not wanted:
        return []
    units = tracker.units
    series = units.series(tracker.plan, moves, tracker.last_step.level)
    states = tracker.filter.smooth(tracker.population, series, len(wanted), tracker.next_draws)
    smoothed = []
    for (number, previous, record), state in zip(wanted, states, strict=True):
        price = None if units.kind == "return" else record.value
        place_state(state, units, price, record.time, units.factor(previous, record))
        seq = recent[number - count - 1].seq
        smoothed.append({"seq": seq, "time": format_time(record.time), "state": state})
    return smoothed
