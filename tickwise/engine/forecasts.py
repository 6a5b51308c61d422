"""Forecasts in the contract's form, one step ahead or many."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tickwise.engine.plan import Plan
from tickwise.engine.returns import Units
from tickwise.errors import InputError
from tickwise.models.data import Distribution, Prediction
from tickwise.schema.times import SECOND, parse_duration
from tickwise.schema.validation import shown

MOST_STEPS = 500
_RISK_LEVELS = {"0.01": 0.01, "0.05": 0.05}


class ForecastWriter:
    """Works out once which tail levels a spec's quantiles need."""

    def __init__(self, quantiles: Sequence[float], units: Units) -> None:
        self._units = units
        tails = {level: round(min(level, 1 - level), 12) for level in quantiles}
        levels = sorted({*tails.values(), *_RISK_LEVELS.values()})
        self._levels = np.array(levels)
        self._quantiles = [
            (np.format_float_positional(level), level > 0.5, levels.index(tail)) for level, tail in tails.items()
        ]
        self._risks = [(key, levels.index(level)) for key, level in _RISK_LEVELS.items()]

    def write(self, prediction: Prediction, price: float | None, factor: float = 1.0) -> dict[str, Any]:
        """The prediction is in scales times `factor`."""
        law, scale = prediction.distribution, self._units.scale * factor
        mirrored = law.mirrored()
        lower = (law.lower_tails(self._levels) * scale).tolist()
        upper = lower if mirrored is law else (mirrored.lower_tails(self._levels) * scale).tolist()
        quantiles = {key: -upper[row][0] if high else lower[row][0] for key, high, row in self._quantiles}
        forecast: dict[str, Any] = {} if prediction.regimes is None else {"regimes": prediction.regimes}
        forecast["return"] = {"mean": law.mean * scale, "sd": law.sd * scale, "quantiles": quantiles}
        if price is not None:
            forecast["price"] = {
                "quantiles": {key: self._units.price_after(price, move) for key, move in quantiles.items()}
            }
        forecast |= self._directions(law, mirrored, price, factor)
        forecast |= self._risk(lower)
        forecast["short"] = self._risk(upper)
        return forecast

    def _directions(
        self, law: Distribution, mirrored: Distribution, price: float | None, factor: float
    ) -> dict[str, float]:
        units = self._units
        if not units.tick_size or (price is None and units.kind != "return"):
            down = law.cdf(0.0)
            return {"prob_up": 1 - down, "prob_down": down}
        low, high = units.cell(price, price or 0.0)
        return {"prob_up": mirrored.cdf(-high / factor), "prob_down": law.cdf(low / factor)}

    def _risk(self, tails: list[list[float]]) -> dict[str, Any]:
        return {
            "value_at_risk": {key: -tails[row][0] for key, row in self._risks},
            "expected_shortfall": {key: -tails[row][1] for key, row in self._risks},
        }


def check_reach(plan: Plan, continuous: bool, steps: object, horizon: object) -> tuple[int, float | None]:
    """How many steps to forecast, and for a model in continuous time the seconds that they cover, if given."""
    if not (steps is None or (isinstance(steps, int | np.integer) and steps is not True and 1 <= steps <= MOST_STEPS)):
        raise InputError(f"steps: must be a whole number from 1 to {MOST_STEPS}; got {shown(steps)}")
    if horizon is None:
        return int(steps or 1), None
    try:
        nanoseconds = parse_duration(horizon)
    except ValueError as error:
        raise InputError(f"horizon: {error}") from None
    if continuous:
        return int(steps or 1), nanoseconds / SECOND
    if plan.interval is None or steps is not None:
        raise InputError(
            f"horizon: {plan.model.name} counts steps here and not time; give steps, or horizon with an interval"
        )
    if nanoseconds % plan.interval or nanoseconds > MOST_STEPS * plan.interval:
        raise InputError(f"horizon: must be a whole number of {plan.settings.interval} bars, at most {MOST_STEPS}")
    return nanoseconds // plan.interval, None
