"""Mixtures of whole laws, as an ensemble needs. Each law has a weight, and a unit that its values are multiplied by."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tickwise.numerics.empirical import Empirical
from tickwise.numerics.jit import Doubles, Floats, f32, i64, inlined, kernel
from tickwise.numerics.mixture import LOCATION, NU, SCALE, SKEW, VECTOR, WEIGHT, Family, Mixture
from tickwise.numerics.mixture_series import Edges, MixtureSeries, columns_of, side_by_side
from tickwise.numerics.pointers import DOUBLE_ROW, DOUBLE_TABLE, address_of, caller_of
from tickwise.numerics.stepwise import Stepwise, each_step, total
from tickwise.numerics.summaries import NORMAL_Q95

_POINTS = 16_384
# A component this light cannot move the most extreme quantile that a spec may ask for.
_LIGHTEST = 1e-10
_ANY_T = int(Family.ANY_T)
_BLEND_SUMMARY = DOUBLE_ROW(DOUBLE_TABLE, DOUBLE_ROW)
_call_blend_summary = caller_of(_BLEND_SUMMARY)


def blend(laws: Sequence[Any], weights: Sequence[Stepwise], units: Sequence[Stepwise]) -> Any:
    """Exact for mixtures of normal and t components. Other laws are pooled through their quantiles.

    The laws are all of one step, or else each is a `MixtureSeries` of those families, and so is the result.
    """
    parts = list(zip(laws, weights, units, strict=True))
    mean = total(weight * unit * law.mean for law, weight, unit in parts)
    variance = total(weight * _squares(unit * law.sd, unit * law.mean - mean) for law, weight, unit in parts)
    sd = each_step(math.sqrt, variance)
    if isinstance(laws[0], MixtureSeries):
        return MixtureSeries(*_blend_series(laws, np.array(weights), np.array(units)), mean, sd, False, 1.0, _ANY_T)
    if not all(isinstance(law, Mixture) and law.family <= Family.TWO_PIECE_T for law in laws):
        points = [unit * _quantiles(law, round(weight * _POINTS / 2)) for law, weight, unit in parts]
        return Empirical(np.sort(np.concatenate(points)), mean, sd)
    table = _blank(sum(law.components.shape[1] for law in laws))
    count = 0
    for law, weight, unit in parts:
        count = _append(table, count, law.components, weight, unit)
    return Mixture(_whole_vectors(table, count), mean, sd, False, 1.0, _ANY_T)


def _squares(first: Stepwise, second: Stepwise) -> Stepwise:
    return first * first + second * second


def _blend_series(laws: Sequence[MixtureSeries], weights: Doubles, units: Doubles) -> tuple[Floats, Edges]:
    starts = np.cumsum([0, *(law.components.shape[1] for law in laws)])
    pooled = np.zeros((SKEW + 1, starts[-1]), np.float32)
    for law, start, end in zip(laws, starts, starts[1:], strict=False):
        pooled[: len(law.components), start:end] = law.components
    return _blend_each(pooled, np.array([law.edges for law in laws]) + starts[:-1, None], weights, units)


@kernel
def _blend_each(pooled: Floats, edges: Edges, weights: Doubles, units: Doubles) -> tuple[Floats, Edges]:
    """All but `pooled` have a row for each law."""
    tables = []
    for t in range(weights.shape[1]):
        width = 0
        for law in range(len(edges)):
            width += edges[law, t + 1] - edges[law, t]
        table = _blank(width)
        count = i64(0)
        for law in range(len(edges)):
            components = columns_of(pooled, edges[law, t], edges[law, t + 1])
            count = _append(table, count, components, weights[law, t], units[law, t])
        tables.append(_whole_vectors(table, count))
    return side_by_side(tables)


@kernel
def _blank(width: int) -> Floats:
    """Weightless components, with room to spare for a last vector."""
    table = np.zeros((SKEW + 1, width + VECTOR), np.float32)
    for i in range(table.shape[1]):
        table[SCALE, i] = table[NU, i] = 3
    return table


@kernel
def _whole_vectors(table: Floats, count: int) -> Floats:
    return columns_of(table, i64(0), -(-count // VECTOR) * VECTOR)


def _quantiles(law: Any, half: int) -> Doubles:
    levels = (np.arange(half) + 0.5) / max(2 * half, 1)
    return np.concatenate([law.lower_tails(levels)[:, 0], -law.mirrored().lower_tails(levels)[:, 0]])


@kernel
def _append(table: Floats, count: int, components: Floats, weight: float, unit: float) -> int:
    for i in range(components.shape[1]):
        if weight * components[WEIGHT, i] > _LIGHTEST:
            table[WEIGHT, count], table[NU, count] = weight * components[WEIGHT, i], components[NU, i]
            table[LOCATION, count], table[SCALE, count] = unit * components[LOCATION, i], unit * components[SCALE, i]
            table[SKEW, count] = components[SKEW, i] if len(components) > SKEW else f32(0)
            count += 1
    return count


@inlined
def _share_below(logs: Doubles, weights: Doubles, x: float) -> float:
    total = 0.0
    for i in range(len(weights)):
        width = abs(logs[i, 0 if x < logs[i, 1] else 2] - logs[i, 1]) / NORMAL_Q95
        total += weights[i] * 0.5 * math.erfc((logs[i, 1] - x) / (math.sqrt(2.0) * width + 1e-12))
    return total


def blend_summaries(summaries: Doubles, weights: Doubles) -> Stepwise:
    """The five numbers of a mixture, from (laws, 5) and (laws,). Each may have a last axis of steps."""
    if weights.ndim == 1:
        return _blend_summary(summaries, weights).tolist()
    by_step = np.ascontiguousarray(summaries.transpose(2, 0, 1))
    return _blend_each_summary(address_of(_blend_summary, _BLEND_SUMMARY), by_step, weights.T.copy())


@kernel
def _blend_each_summary(address: int, summaries: Doubles, weights: Doubles) -> Doubles:
    result = np.empty((5, len(weights)))
    for t in range(len(weights)):
        summary = _call_blend_summary(address, (summaries[t], weights[t]))
        for row in range(5):
            result[row, t] = summary[row]
    return result


@kernel
def _blend_summary(summaries: Doubles, weights: Doubles) -> Doubles:
    """For a positive quantity. The moments are exact. Each law is taken as lognormal on each side of its median."""
    result = np.zeros(5)
    logs = np.empty((len(weights), 3))
    for i in range(len(weights)):
        result[0] += weights[i] * summaries[i, 0]
        for column in range(3):
            logs[i, column] = math.log(max(summaries[i, 2 + column], 1e-300))
    for i in range(len(weights)):
        result[1] += weights[i] * (summaries[i, 1] ** 2 + (summaries[i, 0] - result[0]) ** 2)
    result[1] = math.sqrt(result[1])
    for column, level in enumerate((0.05, 0.5, 0.95)):
        low = logs[:, column].min()
        high = logs[:, column].max()
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if _share_below(logs, weights, middle) < level else (low, middle)
        result[2 + column] = math.exp((low + high) / 2)
    return result
