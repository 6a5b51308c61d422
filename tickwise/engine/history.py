"""Reads the history that a stream is seeded from."""

from collections.abc import Iterable, Mapping
from typing import Any

from tickwise.engine.plan import Plan
from tickwise.errors import InputError, TooLargeError
from tickwise.schema.gate import Gate
from tickwise.schema.spec import LONGEST_HISTORY, StreamSettings
from tickwise.schema.tick import Record, read_ticks
from tickwise.schema.validation import shown


def admit_history(history: Any, plan: Plan) -> tuple[list[Record], Gate]:
    """The history's records, which take seq 1 onwards, and the gate as they leave it."""
    settings = plan.settings
    gate, admitted = Gate(settings.on_late), list[Record]()
    for index, record in enumerate(read_ticks(_as_ticks(history, settings), settings.input, "history")):
        if gate.seq_of(record) is None:
            try:
                plan.check_time(record)
                admitted.append(gate.check(record))
            except InputError as error:
                raise InputError(f"history[{index}]: {error}") from None
            gate.remember(admitted[-1], len(admitted))
    return admitted, gate


def _as_ticks(history: Any, settings: StreamSettings) -> list[Any]:
    """Takes a list, an array or a pandas Series, without importing pandas."""
    if history is None:
        return []
    if isinstance(history, str | bytes | Mapping) or not isinstance(history, Iterable):
        raise InputError(f"history: must be a list of ticks or of numbers; got {shown(history)}")
    if getattr(history, "ndim", 1) != 1:
        raise InputError("history: must be one column, such as frame['price']")
    ticks = history.tolist() if hasattr(history, "tolist") else list(history)
    if len(ticks) > LONGEST_HISTORY:
        raise TooLargeError(f"history: has {len(ticks):,} ticks; send at most the last {LONGEST_HISTORY:,}")
    if hasattr(history, "dtype") and settings.input == "return":
        # An array has no null, so NaN stands for it, as it does at the start of a differenced Series.
        ticks = [None if isinstance(value, float) and value != value else value for value in ticks]
    times = getattr(history, "index", None)
    if times is not None and getattr(getattr(times, "dtype", None), "kind", None) == "M":
        return [{"time": time, "price": value} for time, value in zip(times, ticks, strict=True)]
    return ticks
