"""A mixture for each of many steps, with the methods of one. Each result equals that step's own, bit for bit."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tickwise.numerics import mixture, pointers
from tickwise.numerics.jit import Doubles, Floats, kernel
from tickwise.numerics.pointers import DOUBLE, DOUBLE_ROW, DOUBLE_TABLE, FLOAT_TABLE, INTEGER, address_of, caller_of

Edges = NDArray[np.int64]

_EVALUATE = pointers.several(DOUBLE, DOUBLE, DOUBLE)(FLOAT_TABLE, DOUBLE, DOUBLE, INTEGER)
_SOLVE = DOUBLE_TABLE(FLOAT_TABLE, DOUBLE_ROW, DOUBLE, DOUBLE, DOUBLE, INTEGER)
_call_evaluate = caller_of(_EVALUATE)
_call_solve = caller_of(_SOLVE)


class MixtureSeries(NamedTuple):
    components: Floats
    """All the steps' tables, side by side."""
    edges: Edges
    """(steps + 1,): the column at which each step's table starts, and that at which the last ends."""
    mean: Doubles
    sd: Doubles
    symmetric: bool
    sign: float
    family: int

    def between(self, first: int, end: int) -> Self:
        return self._replace(edges=self.edges[first : end + 1], mean=self.mean[first:end], sd=self.sd[first:end])

    def cdf(self, x: Doubles | float) -> Doubles:
        points = x + np.zeros(len(self.mean))
        address = address_of(mixture.evaluate, _EVALUATE)
        below = _evaluate_each(address, self.components, self.edges, points, self.sign, self.family)
        return np.where(self.symmetric & (points == 0), 0.5, np.minimum(below, 1.0))

    def lower_tails(self, levels: Doubles) -> Doubles:
        """(levels, 2, steps)."""
        address = address_of(mixture.solve_tails, _SOLVE)
        return _solve_each(address, self.components, self.edges, levels, self.mean, self.sd, self.sign, self.family)

    def mirrored(self) -> Self:
        return self if self.symmetric else self._replace(mean=-self.mean, sign=-self.sign)


@kernel
def columns_of(table: Floats, first: int, end: int) -> Floats:
    """A row-major copy. numba's own would take seconds to compile."""
    part = np.empty((len(table), end - first), np.float32)
    for row in range(len(table)):
        for i in range(end - first):
            part[row, i] = table[row, first + i]
    return part


@kernel
def side_by_side(tables: list[Floats]) -> tuple[Floats, Edges]:
    edges = np.zeros(len(tables) + 1, np.int64)
    for index in range(len(tables)):
        edges[index + 1] = edges[index] + tables[index].shape[1]
    joined = np.empty((len(tables[0]) if len(tables) else 0, edges[-1]), np.float32)
    for index in range(len(tables)):
        table = tables[index]
        for row in range(len(table)):
            for i in range(table.shape[1]):
                joined[row, edges[index] + i] = table[row, i]
    return joined, edges


@kernel
def _evaluate_each(
    address: int, components: Floats, edges: Edges, points: Doubles, sign: float, family: int
) -> Doubles:
    below = np.empty(len(points))
    for t in range(len(points)):
        below[t] = _call_evaluate(address, (columns_of(components, edges[t], edges[t + 1]), points[t], sign, family))[0]
    return below


@kernel
def _solve_each(
    address: int,
    components: Floats,
    edges: Edges,
    levels: Doubles,
    means: Doubles,
    sds: Doubles,
    sign: float,
    family: int,
) -> Doubles:
    tails = np.empty((len(levels), 2, len(means)))
    for t in range(len(means)):
        table = columns_of(components, edges[t], edges[t + 1])
        solved = _call_solve(address, (table, levels, means[t], sds[t], sign, family))
        for row in range(len(levels)):
            tails[row, 0, t] = solved[row, 0]
            tails[row, 1, t] = solved[row, 1]
    return tails
