"""Lets one piece of code work on a number for one step, or on an array with a number for each of many.

Arithmetic gives the same bits either way. These helpers cover what would not.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Stepwise = Any
"""A value for one step, or an array whose last axis is the steps."""


def each_step(function: Callable[..., Any], *arguments: Stepwise, dtype: Any = float) -> Stepwise:
    """Calls the function for each step, since numpy's own `exp` and `log` round differently from Python's."""
    if type(arguments[0]) is not np.ndarray:
        return function(*arguments)
    columns = (np.broadcast_to(each, arguments[0].shape).tolist() for each in arguments)
    return np.fromiter(map(function, *columns), dtype)


def total(values: Iterable[Stepwise]) -> Stepwise:
    """From Python 3.12 on, `sum` compensates for the rounding of floats, and not of arrays."""
    return functools.reduce(operator.add, values)


def entries(table: NDArray[Any], dimensions: int) -> Stepwise:
    """A table that has these dimensions for one step, to be indexed down to its numbers. Lists are quicker for one."""
    return table.tolist() if table.ndim == dimensions else table
