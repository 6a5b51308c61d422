"""The four ways to resample. Each gives every new particle's ancestor, in rising order.

From Douc, Cappé and Moulines, "Comparison of Resampling Schemes for Particle Filtering".
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from tickwise.numerics.jit import Floats, Indices
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import at_points, systematic

Scheme = Literal["systematic", "stratified", "residual", "multinomial"]


def _systematic(weights: Floats, draws: Draws) -> Indices:
    return systematic(weights, draws.uniform(Purpose.RESAMPLE))


def _stratified(weights: Floats, draws: Draws) -> Indices:
    count = len(weights)
    return at_points(weights, (np.arange(count) + draws.uniforms(Purpose.RESAMPLE, count)) / count)


def _multinomial(weights: Floats, draws: Draws, count: int | None = None) -> Indices:
    return at_points(weights, np.sort(draws.uniforms(Purpose.RESAMPLE, len(weights) if count is None else count)))


def _residual(weights: Floats, draws: Draws) -> Indices:
    count = len(weights)
    rest, whole = np.modf(weights.astype(np.float64) * (count / weights.sum(dtype=np.float64)))
    drawn = _multinomial(rest.astype(np.float32), draws, count - int(whole.sum()))
    return np.repeat(np.arange(count, dtype=np.int32), whole.astype(np.intp) + np.bincount(drawn, minlength=count))


SCHEMES: dict[Scheme, Callable[[Floats, Draws], Indices]] = {
    "systematic": _systematic,
    "stratified": _stratified,
    "residual": _residual,
    "multinomial": _multinomial,
}
