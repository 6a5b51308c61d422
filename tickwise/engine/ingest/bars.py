"""How ticks add up to a candle, in a stream with an interval. The store's append script finds the same edges."""

from typing import Any, NamedTuple

from tickwise.engine.ingest.realized_variance import ThinnedPath
from tickwise.engine.ingest.returns import to_level
from tickwise.schema.candles import usable_extras
from tickwise.schema.extras import RANGE
from tickwise.schema.tick import InputKind, Record


class OpenBar(NamedTuple):
    """A bar that may take more ticks. The default is one with none yet. Its fields' names are keys of a snapshot."""

    value: float | None = None
    """The last price, or the sum of the returns."""
    time: int | None = None
    """The last tick's."""
    rebase: bool = False
    """A rebase leaves the whole bar with no return."""
    span: tuple[float, ...] = ()
    """The open, the high and the low, once it has a price."""
    volume: float | None = None
    sent_variance: float | None = 0.0
    """The sum of the ticks' own realised variances. None once a tick has come without one."""
    path: ThinnedPath = ThinnedPath()

    def extended(self, tick: Record, kind: InputKind) -> "OpenBar":
        """With one more tick, which may itself be a shorter candle."""
        extras = usable_extras(tick)
        volume = (self.volume or 0.0) + extras["volume"] if "volume" in extras else self.volume
        rebase = self.rebase or tick.rebase
        if tick.value is None:
            return self._replace(time=tick.time, rebase=rebase, volume=volume)
        prices = [*(extras[name] for name in RANGE if name in extras), tick.value]
        if kind == "return" and self.value is not None:
            prices = [self.value + each for each in prices]
        close = prices[-1]
        first = prices[0] if "open" in extras else close
        # The prices before a split cannot be compared with those after it.
        bar = OpenBar() if tick.rebase else self
        opening, high, low = bar.span or (first, first, first)
        path = bar.path if bar.span or "open" not in extras else bar.path.then(to_level(kind, first))
        variance = None
        if bar.sent_variance is not None and "realized_variance" in extras:
            variance = bar.sent_variance + extras["realized_variance"]
        span = opening, max(high, *prices), min(low, *prices)
        return OpenBar(close, tick.time, rebase, span, volume, variance, path.then(to_level(kind, close)))

    def finished(self) -> Record:
        """The step that it makes."""
        extras = dict(zip(RANGE, self.span, strict=False))
        if self.volume is not None:
            extras["volume"] = self.volume
        variance = self.path.variance() if self.sent_variance is None else self.sent_variance
        if self.span and variance is not None:
            extras["realized_variance"] = variance
        return Record(self.value, self.time, self.rebase, extras=extras)

    def to_stored(self) -> dict[str, Any]:
        return self._asdict() | {"path": tuple(self.path)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any] | list[Any], kind: InputKind) -> "OpenBar":
        """Format 1 held only a record's fields, so the bar goes on as if that had been its first tick."""
        if isinstance(stored, list):
            return cls().extended(Record(*stored), kind)
        levels, *counts = stored["path"]
        return cls(**stored)._replace(span=tuple(stored["span"]), path=ThinnedPath(tuple(levels), *counts))


def closes(interval: int, bar: OpenBar, tick: Record) -> bool:
    """Whether the tick lies in a later interval than the open bar."""
    return (tick.time or 0) // interval > (bar.time or 0) // interval
