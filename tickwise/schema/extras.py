"""The measurements that a tick may carry beside its price, for a model that declares them in `Model.extras`.

They inform a model's state. Its forecast and its scores stay about the return alone, so that models can be compared.
"""

import operator
from collections.abc import Callable
from typing import Literal, NamedTuple


class Extra(NamedTuple):
    name: str
    """Its field in a tick."""
    unit: Literal["price", "variance", "amount"]
    """How it is standardised: as a return from the last price, as the square of a return, or not at all."""
    add_up: Callable[[float, float], float]
    """A bar's, from the bar's so far and its next tick's. A tick's price stands in for a price that it lacks."""


OPEN = Extra("open", "price", lambda first, _: first)
HIGH = Extra("high", "price", max)
LOW = Extra("low", "price", min)
VOLUME = Extra("volume", "amount", operator.add)
REALIZED_VARIANCE = Extra("realized_variance", "variance", operator.add)

CANDLE = (OPEN, HIGH, LOW, VOLUME, REALIZED_VARIANCE)
"""Those that any tick may have, whatever its stream's model."""
RANGE = (OPEN.name, HIGH.name, LOW.name)
"""The fields that are believed together, or not at all."""
