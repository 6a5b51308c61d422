"""Reads the blocks of `posterior_columns` as plain Python values, whether a column is a list or an array."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

ColumnBlock = Mapping[str, Sequence[Any]]


def plain(value: Any) -> Any:
    """None where there is no value."""
    if value != value:
        return None
    return value.item() if isinstance(value, np.generic) else value


def row_at(block: ColumnBlock, place: int) -> dict[str, Any]:
    return {name: plain(column[place]) for name, column in block.items()}


def rows_of(block: ColumnBlock, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Each row has just these names, with None for any that the block lacks."""
    present = [name for name in names if name in block]
    empty = dict.fromkeys(names)
    for values in zip(*(map(plain, block[name]) for name in present), strict=True):
        yield empty | dict(zip(present, values, strict=True))


def made_step(row: Mapping[str, Any]) -> bool:
    """A row says nothing of it unless it might have made none."""
    return row["stepped"] is None or bool(row["stepped"])
