"""A stream's record of its own forecasts, in constant memory, and the warning that they have stopped holding."""

import copy
from typing import Any

import numpy as np
from scipy.special import bdtr, bdtrc

from tickwise.engine.diagnostics.pit_statistics import LAGS, PitStatistics
from tickwise.filters.interfaces import Arrays, check_arrays
from tickwise.numerics.jit import Doubles

_BLOCK = 25
_FEWEST_TO_JUDGE = 50
_NEWEST = 100
# The window is judged again and again, so a count must be this unlikely before it is believed.
_UNLIKELY = 1e-5
# What is watched: the words for it, the PITs that it counts, and whether too few of them are a fault too.
_WATCHED = (
    ("fell within the 90% interval", 0.05, 0.95, True),
    ("fell within the 50% interval", 0.25, 0.75, True),
    ("fell below the median", 0.0, 0.5, True),
    ("breached the 1% value at risk", 0.0, 0.01, False),
    ("breached a short position's 1% value at risk", 0.99, 1.0, False),
)


class CalibrationMonitor:
    """Scores wait in a short list, and are tallied a block at a time, which is far quicker than one by one."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._recent: Doubles = np.empty((0, 2))
        self._total = PitStatistics.of(self._recent)
        self._waiting: list[tuple[float, float]] = []
        self.warnings: list[str] = []

    def add(self, pit: float, log_predictive: float) -> None:
        self._waiting.append((pit, log_predictive))
        if len(self._waiting) == _BLOCK:
            self._total, self._recent = self._tallied()
            self._waiting = []
            self.warnings = _judge(self._recent[:, 0])

    def _tallied(self) -> tuple[PitStatistics, Doubles]:
        scores = np.vstack([self._recent, *self._waiting])
        before = min(len(self._recent), LAGS)
        return self._total.plus(PitStatistics.of(scores[len(self._recent) - before :], before)), scores[-self._memory :]

    def describe(self) -> dict[str, Any]:
        total, recent = self._tallied()
        return total.describe() | {"recent": PitStatistics.of(recent).describe(), "warnings": self.warnings}

    def copy(self) -> "CalibrationMonitor":
        monitor = copy.copy(self)
        monitor._waiting = list(self._waiting)
        return monitor

    def totals(self) -> Doubles:
        """All that it has counted so far, in one row."""
        return np.concatenate([each.ravel() for each in self._tallied()[0]])

    def rewound(self, totals: Doubles) -> "CalibrationMonitor":
        """As it was when it gave these `totals`. The recent scores that it has dropped since then stay dropped."""
        now, recent = self._tallied()
        parts = np.split(totals, np.cumsum([each.size for each in now])[:-1])
        monitor = CalibrationMonitor(self._memory)
        monitor._total = PitStatistics._make(part.reshape(each.shape) for part, each in zip(parts, now, strict=True))
        since = int(now.percentiles.sum() - monitor._total.percentiles.sum())
        monitor._recent = recent[: max(len(recent) - since, 0)]
        monitor.warnings = _judge(monitor._recent[:, 0])
        return monitor

    def to_arrays(self) -> Arrays:
        return self._total._asdict() | {"recent": self._recent, "waiting": np.reshape(self._waiting, (-1, 2))}

    @classmethod
    def from_arrays(cls, memory: int, arrays: Arrays) -> "CalibrationMonitor":
        """With none, it starts afresh."""
        monitor = cls(memory)
        if arrays:
            check_arrays(arrays, np.float64, {name: each.shape for name, each in monitor._total._asdict().items()})
            monitor._total = PitStatistics._make(arrays[name] for name in PitStatistics._fields)
            monitor._recent = arrays["recent"]
            monitor._waiting = [(pit, log_predictive) for pit, log_predictive in arrays["waiting"].tolist()]
            monitor.warnings = _judge(monitor._recent[:, 0])
        return monitor


def _judge(pits: Doubles) -> list[str]:
    """Over the whole window, and over its newest part, where a sudden change shows sooner."""
    for own in (pits, pits[-_NEWEST:]) if len(pits) >= _FEWEST_TO_JUDGE else ():
        for words, low, high, both_ways in _WATCHED:
            count = len(own)
            hits = int(((low <= own) & (own <= high)).sum())
            rate = high - low
            if bdtrc(hits - 1, count, rate) < _UNLIKELY or (both_ways and bdtr(hits, count, rate) < _UNLIKELY):
                return [f"the forecasts are miscalibrated: {hits / count:.0%} of the last {count} returns {words}"]
    return []
