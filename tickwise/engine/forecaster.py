"""What a stream needs of the model or models behind it, and which class gives that for a plan."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

from tickwise.engine.ensemble.ensemble import Ensemble
from tickwise.engine.ingest.held_steps import Step
from tickwise.engine.single_model import SingleModel
from tickwise.engine.spec.plan import EnsemblePlan, ModelPlan, Plan
from tickwise.engine.tracking.last_step import LastStep
from tickwise.filters.interfaces import Arrays
from tickwise.offline.interfaces import Progress
from tickwise.schema.fields import Fields
from tickwise.schema.posterior import FitReport
from tickwise.schema.tick import Record


class Refittable(Protocol):
    """It never refits by itself, so that a service can have that done in another process."""

    @property
    def report(self) -> FitReport | None:
        """That of the fit in use. None if every parameter is fixed."""

    @property
    def refit_due(self) -> bool:
        """True also when a filter wants rejuvenating, which is done in the same way."""

    @property
    def skipped_refits(self) -> int:
        """How many have fallen due while the present one has been awaited."""

    def refitted(
        self, records: Sequence[Record], seq: int, progress: Progress, forced: bool
    ) -> tuple[Self, str | None]:
        """The one to go on with, and the reason if no fit was adopted. This one is left as it was.

        `records` are the steps to fit, which end at its last, and `seq` is the stream's. It does what is due, or
        refits everything if nothing is or if it is `forced`.
        """

    def after_failed_refit(self, reason: str) -> Self:
        """A copy that waits before it tries again, and gives the `reason` in its warnings."""

    def reseeded(self, records: Sequence[Record], seq: int, count: int, progress: Progress) -> Self:
        """What `seed_forecaster` gives, but with the same choice of models as this one."""

    def redated(self, old_seq: int, seq: int) -> Self:
        """A copy in which the fits that were made at tick `old_seq` are said to have been made at `seq`."""

    @property
    def standing(self) -> dict[str, Any]:
        """What outlasts a fit, in plain JSON types."""

    def resume(self, standing: dict[str, Any]) -> None:
        """Takes the `standing` of the forecaster that it replaces at the same step."""


class Forecaster(Refittable, Protocol):
    """Its records are steps: ticks, or bars in a stream with an interval. It answers in plain JSON types."""

    @property
    def plans(self) -> list[ModelPlan]:
        """Those of the models that are running."""

    @property
    def last_step(self) -> LastStep:
        """Where it is."""

    def advance(self, record: Record, scored: bool) -> None:
        """Takes the next `record`. If `scored`, it leaves the PIT and the log predictive density in `last_step`."""

    @property
    def runs_stretches(self) -> bool:
        """Whether each of its filters has compiled code for many steps of its model, which `run` needs."""

    def run(self, records: Sequence[Record], scored: bool, fields: Fields) -> tuple[LastStep, dict[str, Any]] | None:
        """`advance` over a stretch of the first `records`, which ends where a refit could fall due, or sooner.

        Returns the steps and, as `describe` would, at least the `fields` of their posteriors, both with arrays. If it
        returns None, nothing has changed, and the first record must be taken by `advance`.
        """

    def describe(self) -> dict[str, Any]:
        """A `Posterior`, from `time` onwards."""

    def forecast(self, steps: int, seconds: float | None) -> list[dict[str, Any]]:
        """A `Forecast` for each of the next `steps`, which in continuous time may divide a horizon of `seconds`."""

    def smooth(self, recent: Sequence[Step], last: int) -> list[dict[str, Any]]:
        """A `SmoothedState` for each of the `last` of the `recent` steps, which end where it is."""

    def frozen(self) -> Self:
        """A cheap copy that later steps do not touch."""

    def to_stored(self) -> tuple[dict[str, Any], Arrays]:
        """Its part of a snapshot's header, and its arrays."""


def seed_forecaster(plan: Plan, records: Sequence[Record], seq: int, count: int, progress: Progress) -> Forecaster:
    """After the `records`, the last of which is step number `count`, at tick `seq`."""
    if isinstance(plan, EnsemblePlan):
        return Ensemble.seeded(plan, records, seq, count, progress)
    return SingleModel.seeded(plan.members[0], records, seq, count, progress)


def restore_forecaster(plan: Plan, header: dict[str, Any], arrays: Arrays) -> Forecaster:
    if isinstance(plan, EnsemblePlan):
        return Ensemble.from_stored(plan, header, arrays)
    return SingleModel.from_stored(plan.members[0], header, arrays)
