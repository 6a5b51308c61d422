"""A stream's record of its own forecasts, in constant memory, and the warning that they have stopped holding."""

import copy
from typing import Any

import numpy as np
from scipy.special import bdtr, bdtrc

from tickwise.engine.tally import LAGS, Tally
from tickwise.filters.base import Arrays, check_arrays
from tickwise.numerics.jit import Doubles

_BLOCK, _FEWEST_TO_JUDGE, _NEWEST = 25, 50, 100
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


class Scorecard:
    """Scores wait in a short list, and are tallied a block at a time, which is far quicker than one by one."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._recent: Doubles = np.empty((0, 2))
        self._total = Tally.of(self._recent)
        self._waiting: list[tuple[float, float]] = []
        self.warnings: list[str] = []

    def add(self, pit: float, log_predictive: float) -> None:
        self._waiting.append((pit, log_predictive))
        if len(self._waiting) == _BLOCK:
            (self._total, self._recent), self._waiting = self._tallied(), []
            self.warnings = _judge(self._recent[:, 0])

    def _tallied(self) -> tuple[Tally, Doubles]:
        scores, before = np.vstack([self._recent, *self._waiting]), min(len(self._recent), LAGS)
        return self._total.plus(Tally.of(scores[len(self._recent) - before :], before)), scores[-self._memory :]

    def describe(self) -> dict[str, Any]:
        total, recent = self._tallied()
        return total.describe() | {"recent": Tally.of(recent).describe(), "warnings": self.warnings}

    def copy(self) -> "Scorecard":
        scorecard = copy.copy(self)
        scorecard._waiting = list(self._waiting)
        return scorecard

    def to_arrays(self) -> Arrays:
        return self._total._asdict() | {"recent": self._recent, "waiting": np.reshape(self._waiting, (-1, 2))}

    @classmethod
    def from_arrays(cls, memory: int, arrays: Arrays) -> "Scorecard":
        """With none, it starts afresh."""
        scorecard = cls(memory)
        if arrays:
            check_arrays(arrays, np.float64, {name: each.shape for name, each in scorecard._total._asdict().items()})
            scorecard._total, scorecard._recent = Tally._make(arrays[name] for name in Tally._fields), arrays["recent"]
            scorecard._waiting = [(pit, log_predictive) for pit, log_predictive in arrays["waiting"].tolist()]
            scorecard.warnings = _judge(scorecard._recent[:, 0])
        return scorecard


def _judge(pits: Doubles) -> list[str]:
    """Over the whole window, and over its newest part, where a sudden change shows sooner."""
    for own in (pits, pits[-_NEWEST:]) if len(pits) >= _FEWEST_TO_JUDGE else ():
        for words, low, high, both_ways in _WATCHED:
            count, hits, rate = len(own), int(((low <= own) & (own <= high)).sum()), high - low
            if bdtrc(hits - 1, count, rate) < _UNLIKELY or (both_ways and bdtr(hits, count, rate) < _UNLIKELY):
                return [f"the forecasts are miscalibrated: {hits / count:.0%} of the last {count} returns {words}"]
    return []
