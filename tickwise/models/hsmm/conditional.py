"""The conditional particle filter with ancestor sampling, on particles that are regimes and ages.

A particle that counts its stay down can be the held path's ancestor only if both stays end on the same step, so the
path would hardly ever change. One that knows only its age can always be, at the chance that its stay ends just then.
"""

import numpy as np
from scipy import special

from tickwise.models.hsmm.by_age import fill_heights
from tickwise.models.hsmm.durations import mean_durations
from tickwise.numerics.jit import Doubles, Floats, Indices, inlined, kernel

_TINY = 1e-280


def stay_tables(shapes: Doubles, rates: Doubles, length: int) -> Doubles:
    """P(d) and P(d or more), for each regime; and in further rows, for what is seen of a stay that was under way."""
    d = np.arange(1.0, length + 1)
    shapes = shapes[:, None]
    rates = rates[:, None]
    later = special.betainc(d, shapes, 1 - rates) if shapes.any() else special.gammainc(d, rates)
    lasting = np.hstack([np.ones_like(rates), later])
    steps = np.arange(length + 1.0)
    if shapes.any():
        ways = special.gammaln(steps + shapes) - special.gammaln(shapes) + shapes * np.log(rates)
        logs = ways + special.xlog1py(steps, -rates)
    else:
        logs = steps * np.log(rates) - rates
    seen = lasting / (1 + mean_durations(shapes, rates))
    # Summed from the far end, with what lies beyond it, so that a small tail is not lost to rounding.
    beyond = 1 - seen.sum(axis=1, keepdims=True)
    rest = seen[:, ::-1].cumsum(axis=1)[:, ::-1] + np.where(beyond > 1e-12, beyond, 0)
    return np.maximum([np.vstack([np.exp(logs - special.gammaln(steps + 1)), seen]), np.vstack([lasting, rest])], _TINY)


@inlined
def _pick(running: Doubles, uniform: float) -> int:
    """By running totals of the weights."""
    below = 0
    target = uniform * running[-1]
    for place in range(len(running) - 1):
        below += running[place] <= target
    return below


@kernel
def sweep(
    held: Indices, tables: Doubles, firsts: Doubles, matrix: Floats, noise: Floats, steps: Doubles, uniforms: Doubles
) -> Indices:
    """A new path of regimes. Particle 0 follows the held one. `uniforms` is by step, particle and two."""
    length, count, _ = uniforms.shape
    regimes = len(matrix)
    rows = np.empty((length, count), np.int32)
    ages = np.zeros((length, count), np.int32)
    parents = np.zeros((length, count), np.int32)
    heights = np.empty(regimes)
    onward = np.empty(regimes)
    weights = np.empty(count)
    running = np.empty(count)
    links = np.empty(count)
    end = 0
    for i in range(count):
        rows[0, i] = regimes + (_pick(firsts, uniforms[0, i, 0]) if i else held[0])
    for t in range(length):
        while end < t or (end < length - 1 and held[end + 1] == held[t]):
            end += 1
        for i in range(count if t else 0):
            row = rows[t - 1, i]
            age = ages[t - 1, i]
            future = tables[int(end == length - 1)]
            if row % regimes == held[t]:
                link = future[row, age + 1 + end - t]
            else:
                link = tables[0, row, age] * matrix[row % regimes, held[t]] * future[held[t], end - t]
            links[i] = weights[i] * (link / tables[1, row, age]) + (links[i - 1] if i else 0.0)
        for i in range(count if t else 0):
            parent = parents[t, i] = _pick(running if i else links, uniforms[t, i, 0])
            row = rows[t - 1, parent]
            age = ages[t - 1, parent]
            new = _next_regime(tables, matrix, row, age, uniforms[t, i, 1]) if i else held[t]
            rows[t, i], ages[t, i] = (row, age + 1) if new == row % regimes else (np.int32(new), 0)
        fill_heights(noise, steps[t], matrix, heights, onward)
        for i in range(count):
            weights[i] = max(heights[rows[t, i] % regimes], 1e-25)
            running[i] = weights[i] + (running[i - 1] if i else 0.0)
    path = np.empty(length, np.int32)
    i = _pick(running, uniforms[0, 0, 1])
    for t in range(length - 1, -1, -1):
        path[t], i = rows[t, i] % regimes, parents[t, i]
    return path


@inlined
def _next_regime(tables: Doubles, matrix: Floats, row: int, age: int, uniform: float) -> int:
    k = row % len(matrix)
    left = uniform * tables[1, row, age] / tables[0, row, age]
    new = k
    for j in range(len(matrix) if left < 1 else 0):
        if left >= 0 and matrix[k, j] > 0:
            new = j
            left -= matrix[k, j]
    return new
