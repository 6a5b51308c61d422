"""Forecasts in the contract's form, one step ahead or many."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.plan import ModelPlan, Plan
from tickwise.errors import InputError
from tickwise.models.data import Distribution, Prediction
from tickwise.numerics.jit import Doubles
from tickwise.numerics.stepwise import Stepwise, each_step, entries
from tickwise.schema.fields import EVERYTHING, Fields
from tickwise.schema.times import SECOND, parse_duration
from tickwise.schema.validation import shown

MOST_STEPS = 500
_RISK_LEVELS = {"0.01": 0.01, "0.05": 0.05}
# Quantiles are the dearest part of a forecast, and a backtest seldom asks for these.
_BEYOND_BRIEF = [f"forecast.{key}" for key in ("return.quantiles", "price", "prob_up", "prob_down", "short")]
_PAIR = np.dtype((float, 2))


class TailLevels(NamedTuple):
    """The tail probabilities that a spec's quantiles and the risks need, each once."""

    levels: Doubles
    quantiles: list[tuple[str, bool, int]]
    """Each one's key, whether it is in the upper tail, and its place among the levels."""
    risks: list[tuple[str, int]]


@functools.lru_cache(256)
def _tail_levels(*quantiles: float) -> TailLevels:
    tails = {level: round(min(level, 1 - level), 12) for level in quantiles}
    levels = sorted({*tails.values(), *_RISK_LEVELS.values()})
    places = [(np.format_float_positional(level), level > 0.5, levels.index(tail)) for level, tail in tails.items()]
    return TailLevels(np.array(levels), places, [(key, levels.index(level)) for key, level in _RISK_LEVELS.items()])


def write_forecast(
    prediction: Prediction,
    quantiles: Sequence[float],
    units: Units,
    price: Stepwise | None,
    factor: Stepwise = 1.0,
    fields: Fields = EVERYTHING,
) -> dict[str, Any]:
    """The prediction is in the units' scale times `factor`. It is of one step, or has a series of laws for many."""
    brief = fields is not EVERYTHING and not fields.touches(*_BEYOND_BRIEF)
    tails = _tail_levels(*(() if brief else quantiles))
    scale = units.scale * factor
    law = prediction.distribution
    lower = entries(law.lower_tails(tails.levels) * scale, 2)
    forecast: dict[str, Any] = {} if prediction.regimes is None else {"regimes": prediction.regimes}
    forecast["return"] = {"mean": law.mean * scale, "sd": law.sd * scale}
    if brief:
        return forecast | _risk(lower, tails)
    mirrored = law.mirrored()
    upper = lower if mirrored is law else entries(mirrored.lower_tails(tails.levels) * scale, 2)
    moves = {key: -upper[row][0] if high else lower[row][0] for key, high, row in tails.quantiles}
    forecast["return"]["quantiles"] = moves
    if price is not None:
        prices = {key: each_step(units.price_after, price, move) for key, move in moves.items()}
        forecast["price"] = {"quantiles": prices}
    forecast |= _directions(law, mirrored, units, price, factor)
    forecast |= _risk(lower, tails)
    forecast["short"] = _risk(upper, tails)
    return forecast


def _directions(
    law: Distribution, mirrored: Distribution, units: Units, price: Stepwise | None, factor: Stepwise
) -> dict[str, Stepwise]:
    if not units.tick_size or (price is None and units.kind != "return"):
        down = law.cdf(0.0)
        return {"prob_up": 1 - down, "prob_down": down}
    low, high = entries(np.transpose(each_step(lambda now: units.cell(now, now or 0.0), price, dtype=_PAIR)), 1)
    return {"prob_up": mirrored.cdf(-high / factor), "prob_down": law.cdf(low / factor)}


def _risk(table: list[list[float]], tails: TailLevels) -> dict[str, Any]:
    return {
        "value_at_risk": {key: -table[row][0] for key, row in tails.risks},
        "expected_shortfall": {key: -table[row][1] for key, row in tails.risks},
    }


def check_reach(plan: Plan, members: Sequence[ModelPlan], steps: object, horizon: object) -> tuple[int, float | None]:
    """How many steps to forecast, and for a model in continuous time the seconds that they cover, if given."""
    if not (steps is None or (isinstance(steps, int | np.integer) and steps is not True and 1 <= steps <= MOST_STEPS)):
        raise InputError(f"steps: must be a whole number from 1 to {MOST_STEPS}; got {shown(steps)}")
    if horizon is None:
        return int(steps or 1), None
    try:
        nanoseconds = parse_duration(horizon)
    except ValueError as error:
        raise InputError(f"horizon: {error}") from None
    if any(member.continuous_time for member in members):
        return int(steps or 1), nanoseconds / SECOND
    if plan.interval is None or steps is not None:
        raise InputError(
            f"horizon: {plan.settings.model} counts steps here and not time; give steps, or horizon with an interval"
        )
    if nanoseconds % plan.interval or nanoseconds > MOST_STEPS * plan.interval:
        raise InputError(f"horizon: must be a whole number of {plan.settings.interval} bars, at most {MOST_STEPS}")
    return nanoseconds // plan.interval, None
