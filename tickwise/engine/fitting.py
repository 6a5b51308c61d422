"""The offline fit: from a stretch of ticks to a population, and a report on how far to trust it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tickwise.calibration.base import Progress, Sample
from tickwise.calibration.convergence import ESSENTIAL_AIMS, diagnose
from tickwise.calibration.registry import SAMPLERS
from tickwise.engine.history_checks import check_history, check_units
from tickwise.engine.plan import Plan
from tickwise.engine.returns import (
    Units,
    infer_tick_size,
    moves_of,
    seconds_between,
    to_level,
    to_return,
    typical_gap,
    typical_size,
)
from tickwise.engine.season import find_season
from tickwise.engine.states import date_jumps
from tickwise.models.data import Series
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles, Flags
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights
from tickwise.schema.posterior import FitReport, ParameterFit
from tickwise.schema.tick import Record

_WORST_RHAT, _FEWEST_DRAWS = 1.05, 400
# A flat history says nothing about the size of moves. A basis point stands in, as the scale and as the grid.
_FLAT_SCALE = 1e-4
_ABSURD, _TAME = 50.0, 10.0
_CUT = "the fit cut returns of over 50 typical sizes back to 10, since the model's noise cannot explain them"
_FEWEST_TO_START_FROM = 256

Start = tuple[ParameterSpace, Doubles]
"""Unconstrained draws from an earlier fit's population, with that fit's space."""


class Fit(NamedTuple):
    units: Units
    sample: Sample
    report: FitReport
    series: Series
    level: float


class Problem(NamedTuple):
    """A stretch of ticks, as the offline algorithms see it."""

    units: Units
    space: ParameterSpace
    series: Series
    observations: int
    warnings: list[str]


def pose(plan: Plan, records: Sequence[Record], count: int) -> Problem:
    """The records are ticks or bars, and the last is number `count`."""
    kind, moves = plan.settings.input, moves_of(plan, records, count)
    observed = [(previous.value, record.value) for _, previous, record in moves if record.value is not None]
    values = np.array([value for _, value in observed])
    returns = np.array([to_return(kind, *move) for move in observed])
    changes = returns if kind != "price" else np.array([to_return("level", *move) for move in observed])
    last = records[-1].value
    units = _choose_units(plan, returns, changes, last, plan.settings.tick_size)
    if plan.model.sees_level:
        units = _centred(units, returns, last)
    if plan.model.continuous_time:
        units = replace(units, time_scale=typical_gap(np.array([seconds_between(*move[1:]) for move in moves])))
    if plan.seasonal:
        spans = [(previous.time, record.time) for _, previous, record in moves if record.value is not None]
        units = replace(units, season=find_season(spans, returns, plan.interval))
    # With no grid, the likelihood of a flat history would have no bound. So the fit has one, whatever the spec says.
    fitted = units if units.tick_size or returns.any() else _choose_units(plan, returns, changes, last, None)
    series = replace(units, tick_size=fitted.tick_size).series(moves, plan.model.anchor, _last_level(units, records))
    space = plan.space(*units.frame)
    warnings = check_history(units, values, returns, space) + [_CUT] * bool(_absurd(plan, series).any())
    return Problem(units, space, tamed(plan, series), len(returns), warnings)


def _absurd(plan: Plan, series: Series) -> Flags:
    return (np.abs(series.values) - series.half_widths > _ABSURD) & plan.model.thin_tailed


def tamed(plan: Plan, series: Series) -> Series:
    """With normal noise, one absurd return would widen every forecast for as long as it is in the window."""
    return series._replace(values=np.where(_absurd(plan, series), np.copysign(_TAME, series.values), series.values))


def fit_ticks(
    plan: Plan,
    records: Sequence[Record],
    seq: int,
    progress: Progress,
    count: int = 0,
    sampler: str = "",
    start: Start | None = None,
) -> Fit:
    """`seq` is the stream's at that moment. `count` is the number of the last record, if that is a bar."""
    units, space, series, observations, warnings = pose(plan, records, count or seq)
    sampler, generator = sampler or plan.model.sampler, Draws(plan.settings.seed, seq).generator(Purpose.FIT)
    carried = space.carried_from(*start) if start else None
    if carried is not None and carried.shape[1] < _FEWEST_TO_START_FROM:
        carried = None
    sample = SAMPLERS[sampler](space, series, plan.particles, generator, progress, carried)
    jumps = None if sample.jumps is None else date_jumps(sample.jumps, records[-1].time)
    facts = {"method": sampler, "seq": seq, "observations": observations, "tick_size": units.tick_size, "jumps": jumps}
    report = _report(space, sample, warnings, facts)
    medians = {name: each.q50 for name, each in report.parameters.items()}
    report.warnings += check_units(plan, units, records[-1].value or 1.0, medians) + plan.model.doubts(
        medians, observations
    )
    progress(1.0)
    return Fit(units, sample, report, series, _last_level(units, records))


def is_usable(plan: Plan, report: FitReport) -> bool:
    """Whether it has converged well enough to replace a population."""
    if report.converged or not plan.model.essential:
        return report.converged
    judged = [report.parameters[name] for name in plan.model.essential]
    return all((each.rhat or 1) < ESSENTIAL_AIMS[0] and (each.ess or math.inf) > ESSENTIAL_AIMS[1] for each in judged)


def _centred(units: Units, returns: Doubles, last: float | None) -> Units:
    """Levels are worked back from the last, so that those before a rebase are in today's terms."""
    if units.kind == "return":
        levels, scale = returns, typical_size(np.diff(returns)) or units.scale
    else:
        levels, scale = to_level(units.kind, last or 0.0) - np.r_[0, returns[::-1].cumsum()], units.scale
    centre, spread = (float(levels.mean()), float(levels.std())) if len(levels) else (0.0, 0.0)
    return replace(units, scale=scale, centre=centre, spread=spread / scale)


def _last_level(units: Units, records: Sequence[Record]) -> float:
    last = next((record.value for record in reversed(records) if record.value is not None), None)
    return 0.0 if units.centre is None or last is None else (to_level(units.kind, last) - units.centre) / units.scale


def _choose_units(plan: Plan, returns: Doubles, changes: Doubles, last: float | None, given: float | None) -> Units:
    """`given` is the tick size, or None to infer it."""
    kind = plan.settings.input
    # A jump model measures its jumps against the ordinary moves, so neither zeros nor the jumps may set their size.
    scale = typical_size(returns[returns != 0], 0.1) if plan.model.has_jumps else typical_size(returns)
    if scale is not None:
        return Units(kind, scale, infer_tick_size(changes) if given is None else given)
    level = max(abs(last), 1e-90) if last else 1.0
    step = given or _FLAT_SCALE * level
    return Units(kind, step / level if kind == "price" else step, step if given is None else given)


def _report(space: ParameterSpace, sample: Sample, warnings: list[str], facts: dict[str, Any]) -> FitReport:
    checks = dict(zip(space.free_names, map(diagnose, sample.chains), strict=True))
    rhat, ess = max(check[0] for check in checks.values()), min(check[1] for check in checks.values())
    converged = rhat < _WORST_RHAT and ess >= _FEWEST_DRAWS
    if not converged:
        warnings = [
            f"the fit has not converged (R-hat {rhat:.3f}, {ess:.0f} effective draws); "
            "give it more history, a simpler model or firmer priors",
            *warnings,
        ]
    theta = space.constrain(to_floats(sample.chains.reshape(space.size, -1)))
    parameters = {}
    for name, summary in space.summaries(theta, equal_weights(theta.shape[1])).items():
        own_rhat, own_ess = checks.get(name, (None, None))
        parameters[name] = ParameterFit(**summary, rhat=own_rhat, ess=own_ess)
    sizes = {"chains": sample.chains.shape[2], "draws": theta.shape[1]}
    verdict = {"rhat": rhat, "ess": ess, "converged": converged, "parameters": parameters, "warnings": warnings}
    return FitReport.model_validate({"model": space.model.name} | facts | sizes | verdict)
