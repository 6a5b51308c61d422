"""What every offline sampler takes and gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tickwise.models.base import Series
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles, Floats

Progress = Callable[[float], None]
"""Told the share of the work that is done. It may raise to abandon the fit."""


class Sample(NamedTuple):
    chains: Doubles
    """Unconstrained draws, by parameter, iteration and chain."""
    free: Floats
    """As many of those draws as were asked for, one per column, to start a filter from."""
    state: Floats
    """The state after the last observation, for each column of `free`."""


Sampler = Callable[[ParameterSpace, Series, int, np.random.Generator, Progress], Sample]
