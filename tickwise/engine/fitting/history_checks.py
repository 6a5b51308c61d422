"""Warnings about a history that can be fitted, but is probably not what the user meant."""

from collections.abc import Mapping

import numpy as np

from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.plan import ModelPlan
from tickwise.models.data import Series
from tickwise.models.interfaces.model import LevelModel, Model
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles
from tickwise.numerics.robust import typical_size
from tickwise.schema.extras import REALIZED_VARIANCE

_OBSERVATIONS_PER_PARAMETER = 10
_FEWEST_TO_JUDGE = 30
_FAR = 5
_MEDIAN_NORMAL_SQUARE = 0.455


def check_history(units: Units, values: Doubles, returns: Doubles, space: ParameterSpace) -> list[str]:
    warnings = []
    if len(returns) < _OBSERVATIONS_PER_PARAMETER * space.size:
        regimes = f" in {space.model.regimes} regimes" if space.model.regimes > 1 else ""
        warnings.append(
            f"the history is short: {len(returns)} returns for {space.size} parameters{regimes}, so the priors dominate"
        )
    if typical_size(returns) is None:
        return [*warnings, "the history was flat, so the size of moves is a guess until the next refit"]
    if len(returns) >= _FEWEST_TO_JUDGE:
        # A model of the level may be given any series to model as it is.
        if units.kind == "price" or not isinstance(space.model, LevelModel):
            warnings += _wrong_input(units, values, returns)
        warnings += _stale_prices(units, values, returns)
    return warnings


def check_units(plan: ModelPlan, units: Units, price: float, values: Mapping[str, float]) -> list[str]:
    """Catches 0.5 written for 0.5%, and the like. Left to itself, a fit always has some scale near the history's."""
    settings = plan.settings
    warnings = []
    scales = {each.name: each.size_at(values[each.name]) for each in plan.model.parameters if not each.time_power}
    names = [name for name, size in scales.items() if size is not None]
    given = [name for name in names if name in settings.fixed.keys() | settings.priors.keys()]
    sizes = [size / units.scale for size in scales.values() if size] or [1.0]
    if given and (min(sizes) > _FAR or max(sizes) < 1 / _FAR):
        warnings.append(
            f"fixed or priors put {', '.join(given)} far from the history's typical return of {units.scale:.2g}; "
            "check their units (0.01 is 1%, and its log variance is -9.2)"
        )
    if (settings.tick_size or 0) / (price if units.kind == "price" else 1) > 100 * _FAR * units.scale:
        warnings.append("tick_size is far larger than the history's price changes; it is in price units")
    return warnings


def check_realized_variances(model: Model, series: Series) -> list[str]:
    """Catches one that is in percent, or is annualised, or is a standard deviation."""
    if REALIZED_VARIANCE not in model.extras:
        return []
    variances = series.extras[:, model.extras.index(REALIZED_VARIANCE)]
    paired = (variances > 0) & (np.abs(series.values) > series.half_widths)
    if paired.sum() < _FEWEST_TO_JUDGE:
        return []
    ratio = _MEDIAN_NORMAL_SQUARE * float(np.median(variances[paired] / np.square(series.values[paired])))
    if 1 / _FAR**2 < ratio < _FAR**2:
        return []
    return [
        f"realized_variance is about {ratio:.2g} times the variance of the returns, so little is learnt from it; "
        "it should be the variance of one bar's return, such as 0.0001 for an sd of 1%"
    ]


def _wrong_input(units: Units, values: Doubles, returns: Doubles) -> list[str]:
    """Each price is close to the last. Returns are not, and differencing them gives a correlation of -1/2."""
    if units.kind == "return":
        if _autocorrelation(values) > 0.9 or values.min() > 0:
            return ["these returns look like prices; if they are, create the stream with input: price"]
    elif _autocorrelation(values) < 0.3 and _autocorrelation(returns) < -0.3:
        return ["these prices look like returns; if they are, create the stream with input: return"]
    return []


def _stale_prices(units: Units, values: Doubles, returns: Doubles) -> list[str]:
    """A cell w standard deviations wide holds about 0.4 w of the returns. Far more zeros have another cause."""
    price = float(np.median(values)) if units.kind == "price" else 1.0
    zeros = float(np.mean(returns == 0))
    if zeros > 0.1 + 2 * units.tick_size / price / units.scale:
        return [
            f"{zeros:.0%} of the returns are exactly zero, more than the price grid explains, so a regime may stand "
            "for stale prices; leave out filled-in rows, or set tick_size"
        ]
    return []


def _autocorrelation(values: Doubles) -> float:
    centred = values - values.mean()
    return float((centred[1:] * centred[:-1]).sum() / max((centred * centred).sum(), 1e-300))
