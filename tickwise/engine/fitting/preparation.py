"""Prepares a stretch of steps for an offline algorithm: chooses their units, and standardises them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tickwise.engine.fitting.candle_seasons import with_seasons_of_candles
from tickwise.engine.fitting.history_checks import check_history, check_realized_variances
from tickwise.engine.ingest.price_grid import infer_tick_size
from tickwise.engine.ingest.returns import moves_of, to_level, to_returns
from tickwise.engine.ingest.seasonality import find_season
from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.plan import ModelPlan
from tickwise.models.data import Series
from tickwise.models.interfaces.model import LevelModel, Model
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles, Flags
from tickwise.numerics.robust import typical_gap, typical_size
from tickwise.schema.tick import Record

# A flat history says nothing about the size of moves. A basis point stands in, as the scale and as the grid.
_FLAT_SCALE = 1e-4
# So many zero returns in a row make a flat stretch. On a grid that leaves 80% of them zero, it never comes by chance.
_FLAT_STRETCH = 100
_GRIDDED = "tick_size is 0, but the history has a flat stretch, which needs a price grid; {:g} is used"
_CUT_TO = 10.0
_CUT = "the fit cut returns of over {:g} typical sizes back to 10, since the model's noise cannot explain them"


class PreparedSteps(NamedTuple):
    units: Units
    space: ParameterSpace
    series: Series
    level: float
    """Standardised, after the last step."""
    observations: int
    warnings: list[str]


def prepare(plan: ModelPlan, records: Sequence[Record], count: int) -> PreparedSteps:
    """The records are ticks or bars, and the last is number `count`."""
    kind = plan.settings.input
    moves = moves_of(plan, records, count)
    observed = ~np.isnan(moves.values)
    values = moves.values[observed]
    returns = to_returns(kind, moves.before[observed], values)
    changes = returns if kind != "price" else values - moves.before[observed]
    last = records[-1].value
    overruled = plan.settings.tick_size == 0 and _has_flat_stretch(returns)
    units = _choose_units(plan, returns, changes, last, None if overruled else plan.settings.tick_size)
    if isinstance(plan.model, LevelModel):
        units = _centred(units, returns, last)
    if plan.continuous_time:
        units = replace(units, time_scale=typical_gap(moves.gaps))
    if plan.seasonal and plan.model.extras:
        units = with_seasons_of_candles(units, moves, plan.interval)
    elif plan.seasonal:
        units = replace(units, season=find_season(moves.spans[observed], returns, plan.interval))
    level = _last_level(units, records)
    series = units.series(plan, moves, level)
    space = plan.space(units.frame)
    warnings = check_history(units, values, returns, space)
    warnings += check_realized_variances(plan.model, series)
    if overruled and units.tick_size:
        warnings.append(_GRIDDED.format(units.tick_size))
    if _too_large(plan.model, series).any():
        warnings.append(_CUT.format(plan.model.largest_return))
    return PreparedSteps(units, space, cut_back(plan.model, series), level, len(returns), warnings)


def _has_flat_stretch(returns: Doubles) -> bool:
    """With no grid, its likelihood has no bound as the volatility falls. So it gets one, whatever the spec says."""
    moved = np.flatnonzero(returns)
    longest = np.diff(moved, prepend=-1, append=len(returns)).max() - 1
    return bool(longest >= min(_FLAT_STRETCH, len(returns)))


def _too_large(model: Model, series: Series) -> Flags:
    return np.abs(series.values) - series.half_widths > model.largest_return


def cut_back(model: Model, series: Series) -> Series:
    """With normal noise, one absurd return would widen every forecast for as long as it is in the window."""
    cut = np.copysign(_CUT_TO, series.values)
    return series._replace(values=np.where(_too_large(model, series), cut, series.values))


def _choose_units(
    plan: ModelPlan, returns: Doubles, changes: Doubles, last: float | None, given: float | None
) -> Units:
    """`given` is the tick size, or None to infer it."""
    kind = plan.settings.input
    if (scale := plan.model.typical_return(returns)) is not None:
        return Units(kind, scale, infer_tick_size(changes) if given is None else given)
    level = max(abs(last), 1e-90) if last else 1.0
    step = given or _FLAT_SCALE * level
    return Units(kind, step / level if kind == "price" else step, step if given is None else given)


def _centred(units: Units, returns: Doubles, last: float | None) -> Units:
    """Levels are worked back from the last, so that those before a rebase are in today's terms."""
    if units.kind == "return":
        levels = returns
        units = replace(units, scale=typical_size(np.diff(returns)) or units.scale)
    else:
        levels = to_level(units.kind, last or 0.0) - np.r_[0, returns[::-1].cumsum()]
    centre, spread = (float(levels.mean()), float(levels.std())) if len(levels) else (0.0, 0.0)
    return replace(units, centre=centre, spread=spread / units.scale)


def _last_level(units: Units, records: Sequence[Record]) -> float:
    last = next((record.value for record in reversed(records) if record.value is not None), None)
    return 0.0 if units.centre is None or last is None else (to_level(units.kind, last) - units.centre) / units.scale
