"""A tick as users send it, and the checked record that the log holds."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict

from tickwise.errors import InputError
from tickwise.schema.extras import CANDLE, Extra
from tickwise.schema.times import format_time, parse_time
from tickwise.schema.validation import StrictModel, shown

InputKind = Literal["price", "level", "return"]

_LONGEST_ID = 128
# Differences and squares of values within these bounds stay finite.
LARGEST = 1e100
SMALLEST_PRICE = 1e-100
_DECIMAL = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")


class Tick(StrictModel):
    """One observation. Give `price`, or `value`, or `bid` with `ask`."""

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
    high: float | str | None = None
    low: float | str | None = None
    volume: float | str | None = None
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


_FIELDS = frozenset(Tick.model_fields)
_PLAIN_FIELDS = frozenset(("time", "price", "value", "bid", "ask", "id", "rebase"))


NO_TICK: Any = object()
"""The default of a tick that is given by keywords alone. None is a tick: a step with no observation."""


def merged(tick: Any, fields: dict[str, Any]) -> Any:
    if tick is NO_TICK:
        return fields
    if getattr(tick, "ndim", 0) or type(tick) is list:
        raise InputError("tick: must be one tick; for several, use update_many or send_many")
    if not fields:
        return tick
    return {**tick, **fields} if isinstance(tick, Mapping) else {"price": tick, **fields}


def as_sent(record: Record) -> dict[str, Any]:
    """The tick that reads as this record."""
    optional = {"time": format_time(record.time), "id": record.id, "rebase": record.rebase}
    return {"price": record.value, **record.extras} | {name: value for name, value in optional.items() if value}


def read_tick(raw: Any, kind: InputKind, extras: Sequence[Extra] = ()) -> Record:
    """Checks a tick, or a bare value. It is by hand because a history has many thousands, and for its messages.

    `extras` are the further fields that it may have.
    """
    if isinstance(raw, Record):
        return raw
    if not isinstance(raw, Mapping):
        return Record(_read_value(raw, "price", kind))
    if not _FIELDS.issuperset(raw):
        _check_fields(raw, [*Tick.model_fields, *(extra.name for extra in extras)])
    rebase = bool(_read_flag(raw, "rebase"))
    record = Record(_read_price(raw, kind), _read_time(raw.get("time")), rebase, _read_id(raw.get("id")))
    if _PLAIN_FIELDS.issuperset(raw):
        return record
    given = [each for each in (*CANDLE, *extras) if raw.get(each.name) is not None]
    measured = {each.name: _read_extra(raw[each.name], each, kind) for each in given}
    return record._replace(extras=measured, closed=_read_flag(raw, "closed"))


def _read_flag(tick: Mapping[str, Any], name: str) -> bool | None:
    flag = tick.get(name)
    if flag is not None and not isinstance(flag, bool | np.bool_):
        raise InputError(f"{name}: must be true or false; got {shown(flag)}")
    return None if flag is None else bool(flag)


def read_ticks(raws: Iterable[Any], kind: InputKind, where: str, extras: Sequence[Extra] = ()) -> list[Record]:
    records: list[Record] = []
    try:
        for raw in raws:
            records.append(read_tick(raw, kind, extras))
    except InputError as error:
        raise InputError(f"{where}[{len(records)}]: {error}") from None
    return records


def _check_fields(tick: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in tick:
        if name not in known:
            raise InputError(f"{shown(name)} is not a field of a tick; use {', '.join(known)}")


def _read_extra(raw: Any, extra: Extra, kind: InputKind) -> float:
    value = _read_value(raw, extra.name, kind if extra.unit == "price" else "level") or 0.0
    if extra.unit != "price" and value < 0:
        raise InputError(f"{extra.name}: must not be negative; got {shown(raw)}")
    return value


def _read_price(tick: Mapping[str, Any], kind: InputKind) -> float | None:
    given = [name for name in ("price", "value") if tick.get(name) is not None]
    if len(given) == 2:
        raise InputError("value: is another name for price; give one of them")
    if given:
        return _read_value(tick[given[0]], given[0], kind)
    if tick.get("bid") is not None or tick.get("ask") is not None:
        if tick.get("bid") is None or tick.get("ask") is None:
            raise InputError("bid, ask: give both, or a price")
        return sum(_read_value(tick[side], side, kind) or 0.0 for side in ("bid", "ask")) / 2
    if "price" in tick or "value" in tick:
        return _read_value(None, "price", kind)
    raise InputError("price: is required (or value, or bid with ask)")


def _read_value(raw: Any, field: str, kind: InputKind) -> float | None:
    if raw is None:
        if kind == "return":
            return None
        raise InputError(f"{field}: is empty; only a stream with input: return takes a step with no observation")
    value = _to_float(raw)
    if not abs(value) <= LARGEST:
        raise InputError(f"{field}: must be a finite number, at most 1e100 in size; got {shown(raw)}")
    if kind == "price" and value < SMALLEST_PRICE:
        raise InputError(
            f"{field}: must be positive (at least 1e-100); got {shown(raw)}. For a series that can be zero or "
            "negative, create the stream with input: level; for returns, with input: return"
        )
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
