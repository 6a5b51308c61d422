"""A tick as users send it, and the checked record that the log holds."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, RootModel

from tickwise.errors import InputError
from tickwise.schema.extras import CANDLE, ROW, VOLUME, Extra
from tickwise.schema.frames import is_table_row, ticks_of_table
from tickwise.schema.times import LEAST_EPOCH, format_time, parse_time
from tickwise.schema.validation import StrictModel, shown

InputKind = Literal["price", "level", "return"]

_LONGEST_ID = 128
# Differences and squares of values within these bounds stay finite.
LARGEST = 1e100
SMALLEST_PRICE = 1e-100
_DECIMAL = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")


class Tick(StrictModel):
    """One observation. Give `price` (or `close`, or `value`), or `bid` with `ask`. The rest may be missing."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"time": "2018-03-14", "price": 2749.48, "id": "t1"}]})

    time: str | int | float | None = None
    """RFC 3339, a date, or an epoch in s, ms, µs or ns. Without it, a live tick takes the store's clock."""
    price: float | str | None = None
    """A number or a numeric string. With `input: return`, null is a step with no observation."""
    value: float | str | None = None
    """Another name for `price`."""
    close: float | str | None = None
    """Another name for `price`."""
    open: float | str | None = None
    """The bar's first price. It is in the price's own terms: with `input: return`, a log return from the last close."""
    high: float | str | None = None
    """The bar's highest price. If it is below another, the range is not used, and the flag `bad_candle` says so."""
    low: float | str | None = None
    """The bar's lowest price."""
    volume: float | str | None = None
    """How much was traded, in any unit that stays the same."""
    size: float | str | None = None
    """Another name for `volume`."""
    realized_variance: float | str | None = None
    """Of the return within the bar: 0.0001 for an sd of 1%."""
    closed: bool | None = None
    """False marks a candle that is still forming. With an `interval`, true closes the bar at once."""
    bid: float | str | None = None
    ask: float | str | None = None
    id: str | int | None = None
    """A tick whose id is among the stream's last 10,000 is not applied again."""
    rebase: bool = False
    """Sets the price without making a return, for a split or a futures roll."""


class Record(NamedTuple):
    value: float | None
    time: int | None = None
    rebase: bool = False
    id: str | None = None
    stamped: bool = False
    """True if the time is only when the store got the tick."""
    extras: Mapping[str, float] = {}
    """What else it measures, by name. See `extras.py`."""
    closed: bool | None = None
    """False for a candle that is still forming. None if the tick does not say."""
    late: bool = False
    """True if it was older than the tick before, and was accepted at that tick's time."""
    corrects: int | None = None
    """For a correction, the seq of the tick that it replaces."""
    retracts: bool = False
    """True for a correction that withdraws that tick, and so has no value of its own."""


_Cell = float | str | None


class CandleRow(RootModel[tuple[str | int | float | None, _Cell, _Cell, _Cell, _Cell, _Cell]]):
    """A candle as ccxt gives it: `[time, open, high, low, close, volume]`. All but the close may be null."""

    model_config = ConfigDict(json_schema_extra={"examples": [[1521057600000, 2774.1, 2777.1, 2744.4, 2749.5, 3391]]})


_ROW_SHOWN = f"[{', '.join(ROW)}]"
_FIELDS = frozenset(Tick.model_fields)
_PLAIN_FIELDS = frozenset(("time", "price", "value", "close", "bid", "ask", "id", "rebase"))
_PRICE_NAMES = ("price", "value", "close")
# Exchanges' own candles have from five fields, with no volume, to Binance's twelve.
_CANDLE_LENGTHS = range(5, 13)
_FAR_APART = 100


NO_TICK: Any = object()
"""The default of a tick that is given by keywords alone. None is a tick: a step with no observation."""


def merged(tick: Any, fields: dict[str, Any]) -> Any:
    """One tick, from an argument and the keywords beside it."""
    if tick is NO_TICK:
        return fields
    if _is_row(tick):
        if not _is_one_candle(tick):
            raise InputError("tick: must be one tick; for several, use update_many or send_many")
        tick = _fields_of_row(tick)
    if not fields:
        return tick
    return {**tick, **fields} if isinstance(tick, Mapping) else {"price": tick, **fields}


def as_sent(record: Record) -> dict[str, Any]:
    """The tick that reads as this record."""
    optional = {"time": format_time(record.time), "id": record.id, "rebase": record.rebase}
    tick = {"price": record.value, **record.extras} | {name: value for name, value in optional.items() if value}
    return tick if record.closed is None else tick | {"closed": record.closed}


def read_tick(raw: Any, kind: InputKind) -> Record:
    """Checks a tick, a candle's row or a bare value.

    It is by hand because a history has many thousands, and for its messages.
    """
    if isinstance(raw, Record):
        return raw
    if not isinstance(raw, Mapping):
        if not _is_row(raw):
            return Record(_read_value(raw, "price", kind))
        raw = _fields_of_row(raw)
    if not _FIELDS.issuperset(raw):
        unknown = next(name for name in raw if name not in _FIELDS)
        raise InputError(f"{shown(unknown)} is not a field of a tick; use {', '.join(Tick.model_fields)}")
    rebase = bool(_read_flag(raw, "rebase"))
    price = _read_price(raw, kind)
    time = _read_time(raw.get("time"))
    own_id = _read_id(raw.get("id"))
    if _PLAIN_FIELDS.issuperset(raw):
        return Record(price, time, rebase, own_id)
    return Record(price, time, rebase, own_id, extras=_read_extras(raw, kind), closed=_read_flag(raw, "closed"))


def read_ticks(raws: Sequence[Any], kind: InputKind, where: str) -> list[Record]:
    """Checks a batch or a history. An error names the tick by its place in `where`."""
    if _is_plainly_a_candle(raws):
        raise InputError(
            f"{where}: looks like one candle, but a bare array is read as that many prices; send a candle inside "
            f'another array, in the form [[…]]: [{_ROW_SHOWN}]. If these are prices, send each as {{"price": …}}'
        )
    records: list[Record] = []
    try:
        for raw in raws:
            records.append(read_tick(raw, kind))
    except InputError as error:
        raise InputError(f"{where}[{len(records)}]: {error}") from None
    return records


def _is_row(raw: Any) -> bool:
    return type(raw) is not Record and (isinstance(raw, (list, tuple)) or bool(getattr(raw, "ndim", 0)))


def _fields_of_row(row: Any) -> dict[str, Any]:
    if is_table_row(row):
        return ticks_of_table(row.to_frame().T.infer_objects(), "tick")[0]
    if len(row) != len(ROW):
        raise InputError(f"a candle as an array must be {_ROW_SHOWN}, with null for what it lacks; got {shown(row)}")
    return {name: cell if _is_given(cell) else None for name, cell in zip(ROW, row, strict=True)}


def _is_one_candle(row: Any) -> bool:
    return is_table_row(row) if hasattr(row, "iloc") else _is_plainly_a_candle(list(row))


def _is_plainly_a_candle(values: Sequence[Any]) -> bool:
    """Whether they begin with a time, and then four prices that belong together and are nothing like it."""
    if len(values) not in _CANDLE_LENGTHS:
        return False
    prices = [_to_float(value) for value in (*filter(_is_given, values[1:4]), values[4])]
    if not all(map(math.isfinite, prices)):
        return False
    epoch = _to_float(values[0])
    if math.isnan(epoch):
        return _is_time(values[0])
    is_consistent = prices[1:3] == [max(prices), min(prices)]
    are_alike = max(prices) < 2 * min(prices)
    # Then it is no price of the same series, even if a bad print has spoilt the candle.
    dwarfs_them = epoch > _FAR_APART * max(map(abs, prices))
    stands_apart = not min(prices) / 2 <= epoch <= 2 * max(prices)
    return epoch > LEAST_EPOCH and stands_apart and (is_consistent or are_alike or dwarfs_them)


def _is_time(raw: Any) -> bool:
    try:
        parse_time(raw)
    except ValueError:
        return False
    return True


def _read_flag(tick: Mapping[str, Any], name: str) -> bool | None:
    flag = tick.get(name)
    if flag is not None and not isinstance(flag, bool | np.bool_):
        raise InputError(f"{name}: must be true or false; got {shown(flag)}")
    return None if flag is None else bool(flag)


def _read_extras(tick: Mapping[str, Any], kind: InputKind) -> dict[str, float]:
    extras = {}
    for extra in CANDLE:
        if _is_given(raw := tick.get(extra.name)):
            extras[extra.name] = _read_extra(raw, extra.name, extra, kind)
    if _is_given(raw := tick.get("size")):
        if VOLUME.name in extras:
            raise InputError("size: is another name for volume; give one of them")
        extras[VOLUME.name] = _read_extra(raw, "size", VOLUME, kind)
    return extras


def _is_given(raw: Any) -> bool:
    """An array or a frame has no null, so NaN stands for it. JSON has no NaN."""
    return raw is not None and not (isinstance(raw, float | np.floating) and math.isnan(raw))


def _read_extra(raw: Any, field: str, extra: Extra, kind: InputKind) -> float:
    value = _read_number(raw, field)
    if extra.unit != "price" and value < 0:
        raise InputError(f"{field}: must not be negative; got {shown(raw)}. If it is not known, leave it out")
    if extra.unit == "price" and kind == "price" and value < SMALLEST_PRICE:
        raise InputError(
            f"{field}: must be positive (at least 1e-100); got {shown(raw)}. If it is not known, leave it out"
        )
    return value


def _read_price(tick: Mapping[str, Any], kind: InputKind) -> float | None:
    given = [name for name in _PRICE_NAMES if tick.get(name) is not None]
    if len(given) > 1:
        raise InputError(f"{given[1]}: is another name for {given[0]}; give one of them")
    if given:
        return _read_value(tick[given[0]], given[0], kind)
    if tick.get("bid") is not None or tick.get("ask") is not None:
        if tick.get("bid") is None or tick.get("ask") is None:
            raise InputError("bid, ask: give both, or a price")
        return sum(_read_value(tick[side], side, kind) or 0.0 for side in ("bid", "ask")) / 2
    if empty := [name for name in _PRICE_NAMES if name in tick]:
        return _read_value(None, empty[0], kind)
    raise InputError("price: is required (or close, or value, or bid with ask)")


def _read_value(raw: Any, field: str, kind: InputKind) -> float | None:
    if raw is None:
        if kind == "return":
            return None
        raise InputError(f"{field}: is empty; only a stream with input: return takes a step with no observation")
    value = _read_number(raw, field)
    if kind == "price" and value < SMALLEST_PRICE:
        raise InputError(
            f"{field}: must be positive (at least 1e-100); got {shown(raw)}. For a series that can be zero or "
            "negative, create the stream with input: level; for returns, with input: return"
        )
    return value


def _read_number(raw: Any, field: str) -> float:
    value = _to_float(raw)
    if not abs(value) <= LARGEST:
        raise InputError(f"{field}: must be a finite number, at most 1e100 in size; got {shown(raw)}")
    return value


def _to_float(raw: Any) -> float:
    if type(raw) is float:
        return raw
    if isinstance(raw, str):
        return float(raw) if len(raw) < 400 and _DECIMAL.fullmatch(raw) else math.nan
    if isinstance(raw, bool) or not isinstance(raw, float | numbers.Real | Decimal):
        return math.nan
    try:
        return float(raw)
    except (OverflowError, ValueError):
        return math.nan


def _read_time(raw: Any) -> int | None:
    try:
        return None if raw is None else parse_time(raw)
    except ValueError as error:
        raise InputError(f"time: {error}") from None


def _read_id(raw: Any) -> str | None:
    if raw is None:
        return None
    text = str(raw) if isinstance(raw, str | numbers.Integral) and not isinstance(raw, bool) else ""
    if not (0 < len(text) <= _LONGEST_ID and text.isprintable()):
        raise InputError(f"id: must be a whole number or 1 to {_LONGEST_ID} printable characters; got {shown(raw)}")
    return text
