"""Compares models by how well each foresaw the same ticks."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tickwise.columns import posterior_columns
from tickwise.engine.ensemble.members import kind_of_data
from tickwise.engine.fitting.preparation import prepare
from tickwise.engine.ingest.effects import steps_of
from tickwise.engine.spec.plan import EnsemblePlan, Plan
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import InputError
from tickwise.evaluation.blocks import made_step, rows_of
from tickwise.evaluation.processes import Task, run_tasks, usable_cores
from tickwise.numerics.jit import Doubles
from tickwise.offline.interfaces import Progress
from tickwise.schema.comparison import TIE, Comparison, ModelScore
from tickwise.schema.tick import Record
from tickwise.stream import Stream

_COVERAGES = (0.5, 0.9, 0.98)
_FIELDS = ("seq", "time", "stepped", "revises", "log_predictive", "pit")


class ScoredRun(NamedTuple):
    scored: dict[int, tuple[float, float, str | None]]
    """The log predictive density, the PIT and the time, by seq."""
    warnings: list[str]


def compare(
    specs: Mapping[str, dict[str, Any]], records: Sequence[Record], history: int, runs: int, progress: Progress
) -> Comparison:
    """Each spec is seeded on the first `history` ticks and scored on the rest, with `runs` different seeds."""
    specs = _on_one_grid(specs, records[:history])
    tasks = [_task(label, spec, run, records, history) for label, spec in specs.items() for run in range(runs)]
    found = run_tasks(tasks, usable_cores(), progress)
    seqs = sorted(set.intersection(*(set(run.scored) for run in found)))
    if not seqs:
        raise InputError("--history: it leaves no return to score; lower it")
    table = np.array([[run.scored[seq][:2] for seq in seqs] for run in found]).reshape(len(specs), runs, -1, 2)
    totals = table[..., 0].cumsum(axis=2)
    best = int(totals[:, :, -1].mean(axis=1).argmax())
    scores = [
        _score(
            label,
            make_plan(spec),
            records[:history],
            totals[index],
            totals[best],
            table[index, :, :, 1],
            found[index * runs : (index + 1) * runs],
        )
        for index, (label, spec) in enumerate(specs.items())
    ]
    tied = [each for each in scores if each.log_bayes_factor >= -TIE]
    return Comparison(
        history=history,
        scored=len(seqs),
        runs=runs,
        best=scores[best].model,
        recommended=min(tied, key=lambda each: (each.parameters, -each.log_predictive)).model,
        models=scores,
        seqs=seqs,
        times=[found[0].scored[seq][2] for seq in seqs],
    )


def _task(label: str, spec: dict[str, Any], run: int, records: Sequence[Record], history: int) -> Task[ScoredRun]:
    settings = make_plan(spec).settings
    seeded = spec | {"seed": (settings.seed + run) % 2**63}
    return Task(label, settings.model, partial(score_ticks, seeded, records, history))


def _on_one_grid(specs: Mapping[str, dict[str, Any]], history: Sequence[Record]) -> dict[str, dict[str, Any]]:
    """Scores compare only if they are of the same cells, so the first model's grid is inferred once and held."""
    plan = make_plan(next(iter(specs.values()))).members[0]
    steps = [step.record for step in steps_of(plan, history)]
    tick_size = prepare(plan, steps, len(steps)).units.tick_size if len(steps) > 1 else plan.settings.tick_size
    return {label: spec | {"tick_size": tick_size} for label, spec in specs.items()}


def _count_parameters(plan: Plan, history: Sequence[Record]) -> int:
    """The free ones. An ensemble's members depend on the history."""
    members = plan.members
    steps = [step.record for step in steps_of(plan, history)]
    if isinstance(plan, EnsemblePlan) and len(steps) > 1:
        members = list(plan.line_ups[kind_of_data(plan, steps)].values())
    return sum(len(each.model.parameters) - len(each.fixed) for each in members)


def _score(
    label: str, plan: Plan, history: Sequence[Record], own: Doubles, best: Doubles, pits: Doubles, runs: list[ScoredRun]
) -> ModelScore:
    """`own` and `best` are running totals, by run and tick."""
    factors = own.mean(axis=0) - best.mean(axis=0)
    errors = None
    if len(own) > 1:
        errors = np.sqrt((own.var(axis=0, ddof=1) + best.var(axis=0, ddof=1)) / len(own)) * (
            not np.array_equal(own, best)
        )
    return ModelScore(
        model=label,
        spec=plan.settings,
        parameters=_count_parameters(plan, history),
        log_predictive=own[:, -1].mean(),
        log_predictive_error=own[:, -1].std(ddof=1) / math.sqrt(len(own)) if len(own) > 1 else None,
        log_predictive_by_run=own[:, -1].tolist(),
        log_bayes_factor=factors[-1],
        log_bayes_factor_error=None if errors is None else errors[-1],
        coverage={f"{level:g}": np.mean(np.abs(pits - 0.5) < level / 2) for level in _COVERAGES},
        warnings=max((run.warnings for run in runs), key=len),
        cumulative_log_predictive=own.mean(axis=0).tolist(),
        sequential_log_bayes_factor=factors.tolist(),
        sequential_error=None if errors is None else errors.tolist(),
    )


def score_ticks(spec: dict[str, Any], records: Sequence[Record], history: int, progress: Progress) -> ScoredRun:
    stream = Stream(history=records[:history], progress=lambda done: progress(0.4 * done), **spec)
    run = ScoredRun({}, list(stream.fit.warnings) if stream.fit else [])
    stream.progress = lambda _: progress(0.4)
    for _, block in posterior_columns(stream, records[history:], _FIELDS, lambda done: progress(0.4 + 0.6 * done)):
        for row in rows_of(block, _FIELDS):
            if made_step(row) and row["log_predictive"] is not None and row["pit"] is not None:
                run.scored[int(row["revises"] or row["seq"])] = row["log_predictive"], row["pit"], row["time"]
    return run
