"""A stream's whole state, moved by ticks that have been admitted already. `Stream` and the workers both drive it."""

import copy
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

from tickwise.calibration.base import Progress
from tickwise.engine import snapshot
from tickwise.engine.forecaster import Forecaster, forecaster_for
from tickwise.engine.forecasts import check_reach
from tickwise.engine.memory import Memory
from tickwise.engine.plan import Plan, make_plan
from tickwise.engine.scorecard import Scorecard
from tickwise.engine.steps import Steps
from tickwise.engine.trail import MOST_SMOOTHED, Trail
from tickwise.errors import InputError, SnapshotError
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.posterior import FitReport, Forecast, Posterior, SmoothedState
from tickwise.schema.tick import Record
from tickwise.schema.validation import shown

_SCORES = "scores:"
_SKIPPED = "due refits were skipped for want of processor time ({} since the last fit), so the parameters may drift"
KEPT_ELSEWHERE = "this stream's ticks are kept in a service's store; use it through the service"


def _ignore(_: float) -> None:
    pass


class StreamCore:
    """It never refits by itself: its driver asks `refit_due`, and chooses when and where to `renew`."""

    def __init__(self, plan: Plan, name: str, generation: str, steps: Steps, memory: Memory | None = None) -> None:
        self.plan, self.name, self._generation, self.steps = plan, name, generation, steps
        self.memory = memory
        """None if a store admits the ticks."""
        self.forecaster: Forecaster | None = None
        """None while warming."""
        self._description: dict[str, Any] | None = None
        """Kept, because every tick of an open bar repeats it."""
        self._scorecard = Scorecard(plan.settings.diagnostics_memory)
        self.skipped_refits = 0
        """Only a service skips any."""
        self.refit_error: str | None = None
        """Why the last refit was not adopted, if it was not."""

    @classmethod
    def fitted(
        cls, plan: Plan, name: str, generation: str, records: Sequence[Record], seq: int, progress: Progress = _ignore
    ) -> Self:
        """A service's stream, live at tick `seq`, the last of the records.

        It keeps no ticks, since the log has them. It does keep bars, which stand for too many ticks to log.
        """
        core = cls(plan, name, generation, Steps(plan, keep=bool(plan.interval), ticks=seq - len(records)))
        core.seed(core.steps.take_all(records), progress)
        return core

    @property
    def seq(self) -> int:
        return self.steps.ticks

    @property
    def fit(self) -> FitReport | None:
        return self.forecaster.report if self.forecaster else None

    @property
    def plans(self) -> list[Plan]:
        """Those of the models that are running."""
        return self.forecaster.plans if self.forecaster else [self.plan]

    @property
    def steps_needed(self) -> int:
        return self.plan.steps_needed(self.steps.count)

    def live(self) -> Forecaster:
        """Raises InputError while warming."""
        if self.forecaster is None:
            raise InputError(f"the stream is warming: it needs {self.steps_needed} more ticks")
        return self.forecaster

    def seed(self, steps: Sequence[Record], progress: Progress | None) -> None:
        """With nothing to fit, the history is filtered as later ticks are."""
        plan = self.plan
        fitted, count = ([], 0) if plan.all_fixed else (steps, self.steps.count)
        self.forecaster = forecaster_for(plan).seeded(plan, fitted, self.seq, count, progress or _ignore)
        self._description = None
        for step in steps if plan.all_fixed else ():
            self._step(step, scored=bool(plan.interval))

    def warm_up_with(self, record: Record, progress: Progress | None) -> None:
        """Seeds if this is the last tick that the seed needs."""
        if self.steps_needed > 1 or not self.steps.step_of(record):
            self.steps.take(record)
            return
        # A seed that fails or is interrupted must leave the tick unapplied.
        before = self.steps.copy()
        try:
            self.steps.take(record)
            self.seed(list(self.steps.recent), progress)
        except BaseException:
            self.steps = before
            raise

    def advance(self, record: Record, *, scored: bool = True) -> None:
        """Scoring may be skipped for a tick that needs no answer, but not for a bar, which later answers repeat."""
        if step := self.steps.step_of(record):
            self._step(step, scored or bool(self.plan.interval))
        self.steps.take(record)

    def _step(self, step: Record, scored: bool) -> None:
        forecaster, self._description = self.live(), None
        forecaster.advance(step, scored)
        if forecaster.position.pit is not None and forecaster.position.log_predictive is not None:
            self._scorecard.add(forecaster.position.pit, forecaster.position.log_predictive)

    @property
    def posterior(self) -> Posterior | None:
        return Posterior.model_validate(self.describe()) if self.forecaster else None

    def describe(self) -> dict[str, Any]:
        """The posterior as plain JSON types, which the caller must not change."""
        self._description = self._description or self._describe()
        identity = {"stream": self.name, "generation": self._generation, "seq": self.seq, "status": "live"}
        return identity | ({"stepped": self.steps.stepped} if self.plan.interval else {}) | self._description

    def _describe(self) -> dict[str, Any]:
        description, skipped = self.live().describe(), self.live().skipped_refits
        description["health"]["warnings"] += self._scorecard.warnings + [_SKIPPED.format(skipped)] * bool(skipped)
        return description

    def forecast(self, steps: int | None = None, *, horizon: str | None = None) -> list[Forecast]:
        continuous = any(plan.model.continuous_time for plan in self.plans)
        forecasts = self.live().forecast(*check_reach(self.plan, continuous, steps, horizon))
        return [Forecast.model_validate(forecast) for forecast in forecasts]

    def smoothed(self, last: int) -> list[SmoothedState]:
        if not (isinstance(last, Integral) and last is not True and 1 <= last <= MOST_SMOOTHED):
            raise InputError(f"last: must be a whole number from 1 to {MOST_SMOOTHED}; got {shown(last)}")
        return [SmoothedState.model_validate(each) for each in self.live().smooth(self.steps.trail, int(last))]

    def diagnostics(self) -> Diagnostics:
        self.live()
        return Diagnostics.model_validate({"stream": self.name, "seq": self.seq} | self._scorecard.describe())

    def frozen(self) -> Self:
        """A cheap copy that later ticks do not touch, for slow questions on another thread."""
        core = copy.copy(self)
        core.forecaster, core.steps, core.memory = self.live().frozen(), self.steps.copy(), None
        core._scorecard = self._scorecard.copy()
        return core

    @property
    def refit_due(self) -> bool:
        return self.forecaster is not None and self.forecaster.refit_due

    def renew(self, progress: Progress | None = None, window: Sequence[Record] = (), *, forced: bool = False) -> None:
        """Does the refits or the rejuvenation that are due. If none is, or if forced, it refits everything."""
        old = self.live()
        self.forecaster, self.refit_error = old.renewed(window or self._window(), self.seq, progress or _ignore, forced)
        self.skipped_refits, self._description = self.skipped_refits + old.skipped_refits, None

    def _window(self) -> list[Record]:
        if not self.steps.recent:
            raise InputError(KEPT_ELSEWHERE)
        return list(self.steps.recent)[-self.plan.window :]

    def note_failed_refit(self, reason: str) -> None:
        self.forecaster, self.refit_error, self._description = self.live().after_failed_refit(reason), reason, None

    def succeed(self, other: Self) -> None:
        """Takes over from a stream at the same tick, which has the record of what was answered."""
        self.steps.trail, self._scorecard, self._description = other.steps.trail, other._scorecard, None
        self.live().succeed(other.live())

    def snapshot(self) -> bytes:
        tracked, arrays = self.forecaster.to_stored() if self.forecaster else (None, {})
        header = {
            "stream": self.name,
            "generation": self._generation,
            "settings": self.plan.settings.model_dump(),
            "refits": {"skipped": self.skipped_refits, "error": self.refit_error},
            "memory": self.memory.to_json() if self.memory else None,
            "steps": self.steps.to_json(),
            "tracker": tracked,
        }
        scores = {_SCORES + name: array for name, array in self._scorecard.to_arrays().items()}
        return snapshot.pack(header, arrays | scores | {"trail": self.steps.trail.rows()})

    @classmethod
    def restore(cls, data: bytes) -> Self:
        header, arrays = snapshot.unpack(data)
        try:
            plan = make_plan(header["settings"])
            steps = Steps.from_json(plan, header["steps"])
            steps.trail = Trail(plan.settings.smoothing_memory, arrays.pop("trail"))
            core = cls(plan, header["stream"], header["generation"], steps)
            core.memory = header["memory"] and Memory.from_json(plan, header["memory"])
            core.skipped_refits, core.refit_error = header["refits"]["skipped"], header["refits"]["error"]
            scores = [name for name in arrays if name.startswith(_SCORES)]
            tallies = {name.removeprefix(_SCORES): arrays.pop(name) for name in scores}
            core._scorecard = Scorecard.from_arrays(plan.settings.diagnostics_memory, tallies)
            core.forecaster = header["tracker"] and forecaster_for(plan).from_stored(plan, header["tracker"], arrays)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise SnapshotError(
                f"the snapshot does not describe a stream that this Tickwise can run: {error}"
            ) from error
        return core
