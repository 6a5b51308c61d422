"""The steps that a stream's ticks make: each tick is one, unless the stream has an interval and they make bars."""

import copy
from collections import deque
from collections.abc import Iterable
from typing import Any

from tickwise.engine.plan import Plan
from tickwise.engine.trail import Trail
from tickwise.schema.tick import Record


class Steps:
    """The store's append script counts bars by the same rule while a stream is warming."""

    def __init__(self, plan: Plan, *, keep: bool, ticks: int = 0) -> None:
        """With `keep`, it holds the steps that a fit needs. `ticks` have gone by already, each one a step."""
        self._interval, self._adds_up = plan.interval, plan.settings.input == "return"
        self.ticks = self.count = ticks
        self.stepped = False
        """Whether the latest tick made a step."""
        self.recent: deque[Record] = deque(
            maxlen=max(plan.window, plan.settings.warmup) * (keep and not plan.all_fixed)
        )
        self.trail = Trail(plan.settings.smoothing_memory)
        self._open_bar: Record | None = None

    def copy(self) -> "Steps":
        steps = copy.copy(self)
        steps.recent, steps.trail = self.recent.copy(), self.trail.copy()
        return steps

    def step_of(self, tick: Record) -> Record | None:
        """The step that this tick would make: itself, or the bar that it closes. This changes nothing."""
        if self._interval is None:
            return tick
        bar = self._open_bar
        return bar if bar and (tick.time or 0) // self._interval > (bar.time or 0) // self._interval else None

    def take(self, tick: Record) -> Record | None:
        step = self.step_of(tick)
        self.ticks, self.stepped = self.ticks + 1, step is not None
        if step:
            self.count += 1
            self.recent.append(step)
            self.trail.add(self.ticks, step)
        if self._interval:
            self._open_bar = self._with(None if step else self._open_bar, tick)
        return step

    def take_all(self, ticks: Iterable[Record]) -> list[Record]:
        return [step for step in map(self.take, ticks) if step]

    def _with(self, bar: Record | None, tick: Record) -> Record:
        """A bar has the time and price of its last tick, or the sum of its returns. A rebase leaves it no return."""
        value = tick.value
        if self._adds_up and bar and bar.value is not None:
            value = bar.value + (value or 0.0)
        return Record(value, tick.time, tick.rebase or bool(bar and bar.rebase))

    def to_json(self) -> dict[str, Any]:
        counts = {"ticks": self.ticks, "count": self.count, "stepped": self.stepped, "keep": bool(self.recent.maxlen)}
        return counts | {"open_bar": self._open_bar, "recent": list(self.recent)}

    @classmethod
    def from_json(cls, plan: Plan, stored: dict[str, Any]) -> "Steps":
        steps = cls(plan, keep=stored["keep"], ticks=stored["ticks"])
        steps.count, steps.stepped = stored["count"], stored["stepped"]
        steps._open_bar = stored["open_bar"] and Record(*stored["open_bar"])
        steps.recent.extend(Record(*fields) for fields in stored["recent"])
        return steps
