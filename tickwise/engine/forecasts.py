"""Forecasts in the contract's form, one step ahead or many."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tickwise.engine.returns import Units
from tickwise.filters.base import Population
from tickwise.models.base import UNOBSERVED, Distribution, Model, Prediction
from tickwise.numerics.empirical import Empirical
from tickwise.numerics.random import Draws, Purpose

MOST_STEPS = 500
_RISK_LEVELS = {"0.01": 0.01, "0.05": 0.05}
_PATHS = 16_384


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

    def write(self, prediction: Prediction, price: float | None) -> dict[str, Any]:
        law, scale = prediction.distribution, self._units.scale
        mirrored = law.mirrored()
        lower = (law.lower_tails(self._levels) * scale).tolist()
        upper = lower if mirrored is law else (mirrored.lower_tails(self._levels) * scale).tolist()
        quantiles = {key: -upper[row][0] if high else lower[row][0] for key, high, row in self._quantiles}
        forecast: dict[str, Any] = {} if prediction.regimes is None else {"regimes": prediction.regimes}
        forecast["return"] = {"mean": law.mean * scale, "sd": law.sd * scale, "quantiles": quantiles}
        if price is not None:
            forecast["price"] = {"quantiles": {key: self._moved(price, move) for key, move in quantiles.items()}}
        return forecast | self._directions(law, mirrored, price) | self._risk(lower) | {"short": self._risk(upper)}

    def _moved(self, price: float, move: float) -> float:
        return price * math.exp(min(move, 400)) if self._units.kind == "price" else price + move

    def _directions(self, law: Distribution, mirrored: Distribution, price: float | None) -> dict[str, float]:
        units = self._units
        if not units.tick_size or (price is None and units.kind != "return"):
            down = law.cdf(0.0)
            return {"prob_up": 1 - down, "prob_down": down}
        low, high = units.cell(price, price or 0.0)
        return {"prob_up": mirrored.cdf(-high), "prob_down": law.cdf(low)}

    def _risk(self, tails: list[list[float]]) -> dict[str, Any]:
        return {
            "value_at_risk": {key: -tails[row][0] for key, row in self._risks},
            "expected_shortfall": {key: -tails[row][1] for key, row in self._risks},
        }


def predict_ahead(model: Model, population: Population, draws: Draws, steps: int) -> Iterator[Prediction]:
    """The law of the cumulative return after each of the next steps. The first is exact; the rest are simulated."""
    generator = draws.generator(Purpose.FORECAST)
    _, theta, state, weights = population
    picks = np.searchsorted(weights[:-1].cumsum(dtype=np.float64), (np.arange(_PATHS) + generator.random()) / _PATHS)
    path_theta, path_state = theta.take(picks, axis=1), state.take(picks, axis=1)
    totals, variance = np.zeros(_PATHS), 0.0
    for step in range(steps):
        later = Draws(draws.seed, draws.seq + step)
        single = model.predict(theta, state, weights, later)
        state, _ = model.step(theta, state, UNOBSERVED, later)
        path_state, returns = model.simulate(path_theta, path_state, generator)
        totals += returns
        variance += single.distribution.sd**2
        if step == 0:
            yield single
        elif model.symmetric:
            # Such returns are uncorrelated, so their variances add. A heavy-tailed sample's own would be noisy.
            sizes = np.sort(np.abs(totals))
            yield Prediction(Empirical(np.concatenate([-sizes[::-1], sizes]), 0.0, math.sqrt(variance)), single.regimes)
        else:
            yield Prediction(Empirical(np.sort(totals), float(totals.mean()), float(totals.std())), single.regimes)
