"""The steps that a stream's ticks make: each tick is one, unless the stream has an interval and they make bars."""

import copy
from collections import deque
from collections.abc import Iterable
from typing import Any, Self

from tickwise.engine.ingest import bars
from tickwise.engine.ingest.recent_steps import RecentSteps
from tickwise.engine.spec.plan import Plan
from tickwise.schema.candles import has_bad_range
from tickwise.schema.tick import Record


class Steps:
    def __init__(self, plan: Plan, *, keep: bool, ticks: int = 0) -> None:
        """With `keep`, it holds the steps that a fit needs. `ticks` have gone by already, each one a step."""
        self._plan = plan
        self.ticks = self.count = ticks
        self.stepped = False
        """Whether the latest tick made a step."""
        needed = max(plan.window, plan.settings.warmup) if keep and not plan.all_fixed else 0
        self.for_fits: deque[Record] = deque(maxlen=needed)
        self.recent = RecentSteps(plan.settings.smoothing_memory, plan.extras)
        self._open_bar: bars.OpenBar | None = None
        self.bad_candle = False
        """Whether the latest tick's range could not be used."""

    def copy(self) -> Self:
        steps = copy.copy(self)
        steps.for_fits = self.for_fits.copy()
        steps.recent = self.recent.copy()
        return steps

    def step_of(self, tick: Record) -> Record | None:
        """The step that this tick would make: itself, or the bar that it closes. This changes nothing."""
        if self._plan.interval is None:
            return tick
        bar = self._open_bar
        return bar.finished() if bar and bars.closes(self._plan.interval, bar, tick) else None

    def take(self, tick: Record) -> Record | None:
        step = self.step_of(tick)
        self.ticks += 1
        self.stepped = step is not None
        self.bad_candle = has_bad_range(tick)
        if step:
            self.count += 1
            self.for_fits.append(step)
            self.recent.add(self.ticks, step)
        if self._plan.interval:
            bar = bars.OpenBar() if step or not self._open_bar else self._open_bar
            self._open_bar = bar.extended(tick, self._plan.settings.input)
        return step

    def take_all(self, ticks: Iterable[Record]) -> list[Record]:
        return [step for step in map(self.take, ticks) if step]

    def to_stored(self) -> dict[str, Any]:
        """All but `recent`, whose rows are stored as an array."""
        counts = {"ticks": self.ticks, "count": self.count, "stepped": self.stepped, "keep": bool(self.for_fits.maxlen)}
        open_bar = self._open_bar and self._open_bar.to_stored()
        return counts | {
            "open_bar": open_bar,
            "bad_candle": self.bad_candle,
            "recent": list(map(_stored, self.for_fits)),
        }

    @classmethod
    def from_stored(cls, plan: Plan, stored: dict[str, Any]) -> Self:
        steps = cls(plan, keep=stored["keep"], ticks=stored["ticks"])
        steps.count = stored["count"]
        steps.stepped = stored["stepped"]
        steps._open_bar = stored["open_bar"] and bars.OpenBar.from_stored(stored["open_bar"], plan.settings.input)
        steps.bad_candle = stored.get("bad_candle", False)
        steps.for_fits.extend(Record(*fields) for fields in stored["recent"])
        return steps


def _stored(record: Record) -> tuple[Any, ...]:
    """With no extras, it has just the fields that every reader of format 1 expects."""
    return record[:6] if record.extras else record[:5]
