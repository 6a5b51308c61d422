"""Lists, arrays and pandas objects, in and out. pandas is imported only by a caller who asks for a DataFrame."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import orjson

from tickwise.errors import InputError
from tickwise.schema.frames import is_table, is_table_row, ticks_of_table, times_of_index
from tickwise.schema.posterior import Answer
from tickwise.schema.tick import InputKind
from tickwise.schema.validation import shown

if TYPE_CHECKING:
    import pandas as pd


def as_ticks(values: Any, kind: InputKind, where: str) -> list[Any]:
    """A Series gives its index as the times, if that is what it holds. The rows of a table or an array are candles."""
    if values is None:
        return []
    if is_table(values):
        return ticks_of_table(values, where)
    if is_table_row(values):
        raise InputError(f"{where}: is one row of a table, and no series; give it as a table, such as frame.iloc[[0]]")
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{where}: must be a list of ticks or of numbers, or a DataFrame; got {shown(values)}")
    if getattr(values, "ndim", 1) not in (1, 2):
        raise InputError(f"{where}: must be one column of prices, or a row for each candle")
    ticks = values.tolist() if hasattr(values, "tolist") else list(values)
    if hasattr(values, "dtype") and kind == "return":
        # An array has no null, so NaN stands for it, as it does at the start of a differenced Series.
        missing = values.isna() if hasattr(values, "isna") else [value != value for value in ticks]
        ticks = [None if is_missing else value for value, is_missing in zip(ticks, missing, strict=True)]
    return _with_times(ticks, values, where) if has_index(values) else ticks


def _with_times(ticks: list[Any], series: "pd.Series", where: str) -> list[Any]:
    if (times := times_of_index(series.index, where)) is None:
        return ticks
    return [{"time": time, "price": value} for time, value in zip(times, ticks, strict=True)]


def has_index(values: Any) -> bool:
    """Whether it is a pandas Series or DataFrame, whose index the answers then keep."""
    return hasattr(values, "iloc")


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys become names such as `state.regimes.0`. Lists whose length varies become text."""
    if name.endswith(("warnings", "health.flags")) and isinstance(value, list):
        value = "; ".join(value)
    elif name.endswith(".jumps") and isinstance(value, list):
        value = orjson.dumps(value).decode()
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flattened(inner, f"{name}.{key}" if name else str(key))
    else:
        yield name, value


def to_frame(answers: Iterable[Answer]) -> "pd.DataFrame":
    """A row for each posterior, and a column for each number, indexed by time, or by seq if there are no times."""
    import pandas as pd

    return indexed(pd.DataFrame([dict(flattened(each.model_dump())) for each in answers]))


def indexed(frame: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    if "time" in frame and frame["time"].notna().all():
        return frame.set_index(pd.DatetimeIndex(pd.to_datetime(frame.pop("time"), format="ISO8601")))
    return frame.set_index("seq", drop=False).rename_axis(None) if "seq" in frame else frame
