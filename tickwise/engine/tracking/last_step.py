"""What a filter made of the latest tick or bar."""

from typing import Any, NamedTuple

import numpy as np

from tickwise.numerics.stepwise import each_step
from tickwise.schema.tick import InputKind, Record
from tickwise.schema.times import format_time


class LastStep(NamedTuple):
    """Its fields' names are keys of a snapshot. For a stretch of steps, those that vary hold arrays."""

    seq: int
    """The step's number, which counts bars in a stream with an interval."""
    ess: float
    time: int | None = None
    value: float | None = None
    return_: float | None = None
    log_predictive: float | None = None
    pit: float | None = None
    warnings: tuple[str, ...] = ()
    level: float = 0.0
    """Standardised, for a model that sees it."""
    factor: float = 1.0
    """The season's, for this return."""

    @property
    def record(self) -> Record:
        """As much of it as the next return needs."""
        return Record(self.value, self.time)

    def latest(self) -> "LastStep":
        """The last of a stretch. Like a single step, it keeps no score unless it has a PIT."""
        values: list[Any] = list(self)
        last = LastStep(*(each.item(-1) if isinstance(each, np.ndarray) else each for each in values))
        return last._replace(log_predictive=None) if last.pit is None else last

    def price(self, kind: InputKind) -> float | None:
        return None if kind == "return" else self.value

    def describe(self, kind: InputKind) -> dict[str, Any]:
        """The keys of a posterior that are about the tick."""
        scores = {"return": self.return_, "log_predictive": self.log_predictive, "pit": self.pit}
        return {"time": each_step(format_time, self.time, dtype=object), "price": self.price(kind)} | scores
