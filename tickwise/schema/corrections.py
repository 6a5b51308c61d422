"""A tick as it is read back, and the records of the corrections that amend or retract one."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

from tickwise.errors import InputError
from tickwise.schema.posterior import Answer, left_out_when_null
from tickwise.schema.tick import InputKind, Record, read_tick
from tickwise.schema.times import format_time
from tickwise.schema.validation import shown


class UnknownTickError(InputError):
    """A correction names a seq that is no tick or bar within the stream's window."""

    code = "unknown_tick"


class HeldTick(Answer):
    """A tick that a stream still holds, as corrected. With an `interval`, a closed bar."""

    seq: int
    """What a correction names it by: that of its first closed version, or of the tick that closed the bar."""
    time: str | None
    price: float | None
    """As it was sent, so with `input: return` it is the return."""
    open: float | None = left_out_when_null()
    high: float | None = left_out_when_null()
    low: float | None = left_out_when_null()
    volume: float | None = left_out_when_null()
    realized_variance: float | None = left_out_when_null()
    rebase: bool = False

    def keys(self) -> list[str]:
        """With `__getitem__`, it lets one be used as the dict that was sent, as in `{**tick, "price": 101}`."""
        return list(self.model_dump())

    def __getitem__(self, name: str) -> Any:
        return self.model_dump()[name]

    @classmethod
    def of(cls, record: Record, seq: int) -> Self:
        return cls(seq=seq, time=format_time(record.time), price=record.value, rebase=record.rebase, **record.extras)


def read_amendment(seq: object, raw: Any, kind: InputKind) -> Record:
    """`raw` is a tick, or one that was read back. With no time, it keeps that of the tick that it replaces."""
    corrected = _read_seq(seq)
    if isinstance(raw, HeldTick):
        raw = raw.model_dump()
    if isinstance(raw, Mapping) and "seq" in raw:
        if raw["seq"] != corrected:
            raise InputError(f"seq: the tick says {shown(raw['seq'])}, but it is to replace tick {corrected}")
        raw = {name: value for name, value in raw.items() if name != "seq"}
    record = read_tick(raw, kind)
    if record.closed is False:
        raise InputError("closed: an amendment replaces a closed bar, so it cannot be a forming candle")
    return record._replace(id=None, closed=None, corrects=corrected)


def retraction(seq: object) -> Record:
    return Record(None, corrects=_read_seq(seq), retracts=True)


def _read_seq(seq: object) -> int:
    if isinstance(seq, bool) or not isinstance(seq, Integral):
        raise InputError(f"seq: must be a whole number; got {shown(seq)}")
    return int(seq)
