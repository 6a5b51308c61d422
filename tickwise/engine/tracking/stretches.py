"""Takes a tracker over many steps at once, in compiled code, with the bits that `Tracker.advance` gives.

A stretch is only ever of ordinary steps. It ends before one that makes no move, is missing, or would give a warning,
and that one is then taken by itself. So all that is rare is written once, for single steps.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickwise.engine.ingest.returns import Moves, makes_move, to_returns
from tickwise.engine.tracking.last_step import LastStep
from tickwise.engine.tracking.posterior import Reading
from tickwise.engine.tracking.states import place_state
from tickwise.engine.tracking.tracker import Tracker, is_absurd
from tickwise.filters.interfaces import Wanted
from tickwise.models.data import Prediction, Series
from tickwise.numerics.jit import Doubles
from tickwise.numerics.mixture_series import MixtureSeries
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.stepwise import each_step
from tickwise.schema.fields import Fields
from tickwise.schema.tick import Record

_SHORTEST = 2


class Tracked(NamedTuple):
    tracker: Tracker
    """A copy, after the stretch."""
    reading: Reading
    """With an array for each number that varies."""


def run_together(trackers: Sequence[Tracker], records: Sequence[Record], scored: bool, fields: Fields) -> list[Tracked]:
    """Each tracker over as many of the first records as are ordinary for all. Empty if that is too few."""
    described = fields.touches("state", "parameters", "forecast", "models", "health")
    wanted = Wanted(scored, described, fields.touches("parameters"))
    runs: list[Tracked] = []
    # An ensemble's members are all at the same step.
    moves = _leading_moves(trackers[0], records)
    while len(moves.records) >= _SHORTEST and len(runs) < len(trackers):
        run = _run(trackers[len(runs)], moves, wanted)
        if isinstance(run, Tracked):
            runs.append(run)
        else:
            moves = _leading_moves(trackers[0], records[:run])
            runs = []
    return runs


def _leading_moves(tracker: Tracker, records: Sequence[Record]) -> Moves:
    """Up to the first record that makes no move or is missing."""
    previous = [tracker.last_step.record, *records]
    count = 0
    while count < len(records) and records[count].value is not None:
        if not makes_move(tracker.plan, previous[count], records[count]):
            break
        count += 1
    first = tracker.last_step.seq + 1
    return Moves(range(first, first + count), previous[:count], records[:count])


def _run(tracker: Tracker, moves: Moves, wanted: Wanted) -> Tracked | int:
    """Over all the moves, or else the number of them that are ordinary."""
    units = tracker.units
    records = moves.records
    draws = tracker.next_draws
    series = units.series(tracker.plan, moves, tracker.last_step.level)
    stretch = tracker.filter.run(tracker.population, series, draws, wanted)
    if len(stretch.ess) < len(records):
        return len(stretch.ess)
    pits = prediction = None
    if wanted.forecasts:
        before = stretch.laws.between(0, len(records))
        after = stretch.laws.between(1, len(records) + 1)
        ordinary = ~is_absurd(before, series.values, series.half_widths) & np.isfinite(after.sd)
        if not ordinary.all():
            return int(ordinary.argmin())
        pits = _pits(before, series, draws.seed)
        prediction = Prediction(after, list(stretch.regimes[:, 1:]) or None)  # type: ignore[arg-type]
    factors = units.factors(moves)
    columns = [
        series.seqs,
        stretch.ess,
        np.array([record.time for record in records], object),
        moves.values,
        to_returns(units.kind, moves.before, moves.values),
        stretch.log_predictive - each_step(math.log, units.scale * factors),
        pits,
    ]
    steps = LastStep._make([*columns, (), tracker.last_step.level, factors])
    if "state" in stretch.estimates:
        place_state(stretch.estimates["state"], units, steps.price(units.kind), steps.time, factors)
    next_factors = np.array([units.factors_ahead(record.time, 1)[0] for record in records])
    moved = copy.copy(tracker)
    moved.move_to(stretch.population, steps.latest())
    return Tracked(moved, Reading(units, steps, stretch.estimates, prediction, next_factors))


def _pits(laws: MixtureSeries, series: Series, seed: int) -> Doubles:
    pits = laws.cdf(series.values - series.half_widths)
    if not series.half_widths.any():
        return pits
    uniforms = np.array([Draws(seed, seq).uniform(Purpose.PIT) for seq in series.seqs.tolist()])
    return pits + uniforms * (laws.cdf(series.values + series.half_widths) - pits)
