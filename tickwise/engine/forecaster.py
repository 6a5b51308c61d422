"""What a stream needs of the model or models behind it, and which class gives that for a plan."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

from tickwise.calibration.base import Progress
from tickwise.engine.ensemble import Ensemble
from tickwise.engine.plan import Plan
from tickwise.engine.position import Position
from tickwise.engine.tracker import Tracker
from tickwise.engine.trail import Trail
from tickwise.filters.base import Arrays
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record


class Forecaster(Protocol):
    """Its records are steps: ticks, or bars in a stream with an interval."""

    position: Position
    report: FitReport | None

    @classmethod
    def seeded(cls, plan: Plan, records: Sequence[Record], seq: int, count: int, progress: Progress) -> Self:
        """After the records, the last of which is number `count`, at tick `seq`."""

    @classmethod
    def from_stored(cls, plan: Plan, header: dict[str, Any], arrays: Arrays) -> Self: ...

    def to_stored(self) -> tuple[dict[str, Any], Arrays]: ...

    def advance(self, record: Record, scored: bool) -> object:
        """If scored, it leaves the PIT and the log predictive density in `position`."""

    def describe(self) -> dict[str, Any]:
        """A posterior from `time` onwards."""

    def forecast(self, steps: int, seconds: float | None) -> list[dict[str, Any]]: ...

    def smooth(self, trail: Trail, last: int) -> list[dict[str, Any]]: ...

    @property
    def plans(self) -> list[Plan]:
        """Those of the models that are running."""

    @property
    def refit_due(self) -> bool: ...

    @property
    def skipped_refits(self) -> int: ...

    def renewed(self, records: Sequence[Record], seq: int, progress: Progress, forced: bool) -> tuple[Self, str | None]:
        """The one to go on with, and the reason if no fit was adopted."""

    def after_failed_refit(self, reason: str) -> Self: ...

    def succeed(self, other: object) -> None:
        """Takes over what outlasts a fit from the one that it replaces, which is at the same step."""

    def frozen(self) -> Self:
        """A cheap copy that later steps do not touch."""


def forecaster_for(plan: Plan) -> type[Forecaster]:
    return Ensemble if plan.line_ups else Tracker
