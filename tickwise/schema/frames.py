"""A table's rows as ticks: pandas, polars, Arrow, or a numpy array with named fields.

Columns are known by their names, in any letter case, and the rest are ignored. Every kind of table is first made a
pandas one, and pandas is imported only then.
"""

import re
from collections.abc import Hashable, Iterable
from datetime import date
from numbers import Real
from typing import TYPE_CHECKING, Any

from tickwise.errors import InputError
from tickwise.schema.extras import RANGE, ROW
from tickwise.schema.times import LEAST_EPOCH
from tickwise.schema.validation import shown

if TYPE_CHECKING:
    import pandas as pd

_CLOSES = ("close", "price", "value", "last")
_ADJUSTED = ("adjclose", "adjustedclose")
_TIMES = ("timestamp", "datetime", "opentime", "time", "date", "gmttime", "localtime", "ts", "t")
_SYMBOLS = ("symbol", "ticker")
# A tick's other fields, each with the columns that give it, the most trusted first.
_FIELDS = {
    **{name: (name,) for name in (*RANGE, "closed", "rebase")},
    "volume": ("volume", "size", "tickvolume"),
    "realized_variance": ("realizedvariance", "realisedvariance"),
}
_KNOWN = frozenset((*_CLOSES, *_ADJUSTED, *_TIMES, *_SYMBOLS, "bid", "ask")).union(*_FIELDS.values())
_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}")
_TIME_OF_DAY = re.compile(r"[0-9]{2}:[0-9]{2}")

Columns = dict[str, "pd.Series"]


def is_table(values: Any) -> bool:
    is_arrow = hasattr(values, "__arrow_c_stream__") and hasattr(type(values), "columns")
    has_fields = bool(getattr(getattr(values, "dtype", None), "names", None))
    return is_arrow or has_fields or (hasattr(values, "iloc") and values.ndim == 2)


def is_table_row(values: Any) -> bool:
    """Such as `frame.iloc[-1]`, which is a Series whose index has the columns' names."""
    if not hasattr(values, "iloc") or values.ndim != 1:
        return False
    return any(_key(name) in _CLOSES for level in _levels(values.index) for name in level)


def ticks_of_table(table: Any, where: str) -> list[dict[str, Any]]:
    frame = _as_pandas(table)
    columns = _named_columns(frame, where)
    for name in columns.keys() & _SYMBOLS:
        _check_one_instrument(columns[name], where)
    fields = {name: _cells(column) for name, column in _measured(columns, frame, where).items()}
    times = times_of_index(frame.index, where)
    if times is None:
        times = _times_of_columns(columns, frame)
    if times is not None:
        fields["time"] = list(times)
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]


def times_of_index(index: "pd.Index", where: str) -> Any:
    """None if it does not hold times. Of several levels one may, and the others then name the instrument."""
    levels = _levels(index)
    timed = next((level for level in levels if _holds_times(level)), None)
    if timed is None:
        return None
    for level in levels:
        if level is not timed and level.inferred_type in ("string", "categorical"):
            _check_one_instrument(level, where)
    return timed.to_timestamp() if hasattr(timed, "to_timestamp") else timed


def _holds_times(level: "pd.Index") -> bool:
    first = next(iter(level), None)
    # Dates in a form that a tick cannot have count too, so that they are refused and not ignored.
    dated = isinstance(first, date) or (isinstance(first, str) and bool(_DATE.match(first)))
    return dated or hasattr(level, "to_timestamp") or (isinstance(first, Real) and float(first) > LEAST_EPOCH)


def _as_pandas(table: Any) -> "pd.DataFrame":
    import pandas as pd

    if hasattr(table, "iloc"):
        return table.set_axis(ROW, axis=1) if list(table.columns) == list(range(len(ROW))) else table
    if hasattr(table, "dtype"):
        return pd.DataFrame(table)
    import pyarrow as pa

    return pa.table(table).to_pandas()


def _levels(index: "pd.Index") -> list["pd.Index"]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _key(name: Hashable) -> str:
    return re.sub(r"[\W_]+", "", str(name).casefold())


def _named_columns(frame: "pd.DataFrame", where: str) -> Columns:
    """The columns that have known names."""
    columns: Columns = {}
    for place, name in enumerate(_names(frame, where)):
        if (key := _key(name)) in columns:
            raise InputError(f"{where}: has two columns named {shown(name)}; keep one")
        if key in _KNOWN:
            columns[key] = frame.iloc[:, place]
    return columns


def _names(frame: "pd.DataFrame", where: str) -> list[Hashable]:
    """yfinance has one level for the fields and one for the tickers, in either order. LOW is a ticker too."""
    levels = _levels(frame.columns)
    names = max(levels, key=lambda level: len(_KNOWN.intersection(map(_key, level))))
    for tickers in (level for level in levels if level is not names):
        _check_one_instrument((ticker for ticker, name in zip(tickers, names, strict=True) if ticker and name), where)
    # `reset_index` names its column in the first level alone.
    return [first if name == "" else name for name, first in zip(names, levels[0], strict=True)]


def _check_one_instrument(names: Iterable[Any], where: str) -> None:
    found = list(dict.fromkeys(name for name in names if isinstance(name, str)))
    if len(found) > 1:
        raise InputError(f"{where}: has several instruments, {shown(found)}; a stream takes one, so select it first")


def _first(columns: Columns, names: Iterable[str]) -> "pd.Series | None":
    return next((columns[name] for name in names if name in columns), None)


def _measured(columns: Columns, frame: "pd.DataFrame", where: str) -> Columns:
    """By the tick's field that each gives."""
    others = {field: found for field, names in _FIELDS.items() if (found := _first(columns, names)) is not None}
    if (close := _first(columns, _CLOSES)) is not None:
        # Vendors write 0 for an open, a high or a low that they lack.
        ranges = {name: others[name].mask(others[name].isin([0])) for name in RANGE if name in others}
        return {"price": close} | others | (ranges if _is_positive(close) else {})
    # The open, high and low beside any other price are not on its footing.
    return _other_prices(columns, frame, where) | {name: each for name, each in others.items() if name not in RANGE}


def _is_positive(column: "pd.Series") -> bool:
    return column.dtype.kind in "iuf" and bool((column > 0).all())


def _other_prices(columns: Columns, frame: "pd.DataFrame", where: str) -> Columns:
    if "bid" in columns and "ask" in columns:
        return {side: columns[side] for side in ("bid", "ask")}
    if (adjusted := _first(columns, _ADJUSTED)) is not None:
        return {"price": adjusted}
    names = _names(frame, where)
    unknown = [place for place, name in enumerate(names) if _key(name) not in _KNOWN]
    if len(unknown) == 1 and columns.keys() <= set(_TIMES):
        return {"price": frame.iloc[:, unknown[0]]}
    raise InputError(
        f"{where}: has no column named close or price, only {shown(names)}; rename one, or pass that one column alone"
    )


def _times_of_columns(columns: Columns, frame: "pd.DataFrame") -> list[Any] | None:
    clocks = [name for name in _TIMES if name in columns and _is_time_of_day(columns[name])]
    named = _first(columns, (name for name in _TIMES if name not in clocks))
    if named is None:
        typed = [place for place, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
        return _cells(frame.iloc[:, typed[0]]) if typed else None
    if clocks and named is columns.get("date"):
        pairs = zip(columns["date"], columns[clocks[0]], strict=True)
        return [f"{str(day)[:10]} {clock}" for day, clock in pairs]
    # As text, 20180314 is a date and not an epoch.
    return _cells(named.astype("string") if named.dtype.kind in "iu" else named)


def _is_time_of_day(column: "pd.Series") -> bool:
    return bool(_TIME_OF_DAY.match(str(next(iter(column), ""))))


def _cells(column: "pd.Series") -> list[Any]:
    """With None for each of pandas' ways to say that one is missing."""
    return [None if missing else cell for cell, missing in zip(column.tolist(), column.isna().tolist(), strict=True)]
