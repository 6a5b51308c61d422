"""The measurements that a tick may carry beside its price. A model sees those that it lists in `Model.extras`.

They inform a model's state. Its forecast and its scores stay about the return alone, so that models can be compared.
"""

from typing import Literal, NamedTuple


class Extra(NamedTuple):
    name: str
    """Its field in a tick."""
    unit: Literal["price", "variance", "amount"]
    """How it is standardised: as a return from the last price, as the square of a return, or by time of day alone."""


OPEN = Extra("open", "price")
HIGH = Extra("high", "price")
LOW = Extra("low", "price")
VOLUME = Extra("volume", "amount")
REALIZED_VARIANCE = Extra("realized_variance", "variance")

CANDLE = (OPEN, HIGH, LOW, VOLUME, REALIZED_VARIANCE)
"""Those that any tick may have, whatever its stream's model."""
RANGE = (OPEN.name, HIGH.name, LOW.name)
"""The fields that are believed together, or by time of day alone."""
ROW = ("time", *RANGE, "close", VOLUME.name)
"""The order of a candle that is an array, as ccxt gives it."""
