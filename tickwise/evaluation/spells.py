"""Splits a series into spells of one regime, by the states given the whole of it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.fitting.preparation import prepare
from tickwise.engine.ingest.effects import steps_of
from tickwise.engine.ingest.held_steps import MOST_SMOOTHED, RUN_UP
from tickwise.engine.spec.plan import Plan
from tickwise.errors import InputError
from tickwise.filters.interfaces import Filter
from tickwise.models.data import Series
from tickwise.numerics.random import Draws
from tickwise.offline.interfaces import Progress
from tickwise.schema.comparison import Spell
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time


def find_spells(plan: Plan, records: Sequence[Record], progress: Progress) -> tuple[list[Spell], list[str]]:
    """The spells, and the fit's warnings. An ensemble's regimes are its first member's."""
    plan = replace(plan.members[0], seasonal=False)
    if plan.model.regimes < 2:
        raise InputError(f"--model: {plan.model.name} has no regimes here; use hsmm, hmm or mssv, with two or more")
    numbered = [(step.seq, step.record) for step in steps_of(plan, records)]
    steps = [step for _, step in numbered]
    draws = Draws(plan.settings.seed, len(numbered))
    if len(steps) < 2:
        raise InputError(f"the file has fewer than two {'bars' if plan.interval else 'ticks'}")
    units, _, series, *_ = prepare(plan, steps, len(steps))
    algorithm = plan.filter(units.frame)
    warnings = []
    if plan.all_fixed:
        population = algorithm.start_fixed(plan.particles, draws)
    else:
        fit = fit_ticks(plan, steps, len(records), lambda done: progress(0.8 * done), len(steps))
        population = algorithm.start_from(fit.sample, series, draws)
        warnings = fit.report.warnings
    states = _smooth_all(algorithm, population, series, draws, lambda done: progress(0.8 + 0.2 * done))
    rows: list[Any] = [
        (*numbered[number - 1], state) for number, state in zip(series.seqs.tolist(), states, strict=True)
    ]
    runs = itertools.groupby(rows, lambda row: row[2]["regimes"].index(max(row[2]["regimes"])))
    return [_spell(regime, list(run)) for regime, run in runs], warnings


def _smooth_all(
    algorithm: Filter[Any], population: Any, series: Series, draws: Draws, progress: Progress
) -> Iterator[dict[str, Any]]:
    """In overlapping stretches, so that memory does not grow with the series."""
    for first in range(0, len(series.seqs), MOST_SMOOTHED):
        stretch = series.first(first + MOST_SMOOTHED + RUN_UP)
        wanted = len(stretch.seqs) - first
        yield from algorithm.smooth(population, stretch.last(wanted + RUN_UP), wanted, draws)[:MOST_SMOOTHED]
        progress(min((first + MOST_SMOOTHED) / len(series.seqs), 1))


def _spell(regime: int, rows: list[tuple[int, Record, dict[str, Any]]]) -> Spell:
    return Spell(
        regime=regime,
        start=format_time(rows[0][1].time),
        end=format_time(rows[-1][1].time),
        first_seq=rows[0][0],
        last_seq=rows[-1][0],
        length=len(rows),
        probability=fmean(state["regimes"][regime] for *_, state in rows),
        volatility=fmean(state["volatility"]["mean"] for *_, state in rows),
    )
