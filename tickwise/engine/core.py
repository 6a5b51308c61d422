"""A stream's whole state, moved by ticks that have been admitted already. `Stream` and the workers both drive it."""

import copy
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np

from tickwise.engine import snapshot
from tickwise.engine.blocks import PosteriorBlock
from tickwise.engine.diagnostics.monitor import CalibrationMonitor
from tickwise.engine.forecaster import Forecaster, restore_forecaster, seed_forecaster
from tickwise.engine.ingest.recent_steps import MOST_SMOOTHED
from tickwise.engine.ingest.remembered_ids import RememberedIds
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.spec.plan import ModelPlan, Plan
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.tracking.forecasts import check_reach
from tickwise.errors import InputError, SnapshotError
from tickwise.filters.interfaces import Arrays
from tickwise.numerics.stepwise import Stepwise
from tickwise.offline.interfaces import Progress
from tickwise.schema.candles import BAD_CANDLE, has_bad_range
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.fields import NOTHING, Fields
from tickwise.schema.flags import flags_of, with_warnings
from tickwise.schema.posterior import FitReport, Forecast, Posterior, SmoothedState
from tickwise.schema.tick import Record
from tickwise.schema.validation import shown

LONGEST_STRETCH = 64
"""A stretch that meets an unusual step is run again up to it, so a long one would waste more than it saved."""
_SCORES = "scores:"
_SKIPPED = "due refits were skipped for want of processor time ({} since the last fit), so the parameters may drift"
KEPT_ELSEWHERE = "this stream's ticks are kept in a service's store; use it through the service"


def _ignore(_: float) -> None:
    pass


class StreamCore:
    """It never refits by itself: its driver asks `refit_due`, and chooses when and where to `refit`."""

    def __init__(self, plan: Plan, name: str, generation: str, steps: Steps, ids: RememberedIds | None = None) -> None:
        self.plan = plan
        self.name = name
        self._generation = generation
        self.steps = steps
        self.ids = ids
        """None if a store admits the ticks."""
        self.forecaster: Forecaster | None = None
        """None while warming."""
        self._description: dict[str, Any] | None = None
        """Kept, because every tick of an open bar repeats it."""
        self._monitor = CalibrationMonitor(plan.settings.diagnostics_memory)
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
    def plans(self) -> list[ModelPlan]:
        """Those of the models that are running, or while warming, that are likeliest to."""
        return self.forecaster.plans if self.forecaster else self.plan.members

    @property
    def steps_needed(self) -> int:
        return self.plan.steps_needed(self.steps.count)

    def live(self) -> Forecaster:
        """Raises InputError while warming."""
        if self.forecaster is None:
            raise InputError(f"the stream is warming: it needs {self.steps_needed} more ticks")
        return self.forecaster

    def _use(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster
        self._description = None

    def seed(self, steps: Sequence[Record], progress: Progress | None) -> None:
        """With nothing to fit, the history is filtered as later ticks are."""
        if not self.plan.all_fixed:
            self._use(seed_forecaster(self.plan, steps, self.seq, self.steps.count, progress or _ignore))
            return
        self._use(seed_forecaster(self.plan, [], self.seq, 0, progress or _ignore))
        for step in steps:
            self._step(step, scored=bool(self.plan.interval))

    def take_while_warming(self, record: Record, progress: Progress | None) -> None:
        """Seeds if this is the last tick that the seed needs."""
        if self.steps_needed > 1 or not self.steps.step_of(record):
            self.steps.take(record)
            return
        # A seed that fails or is interrupted must leave the tick unapplied.
        before = self.steps.copy()
        try:
            self.steps.take(record)
            self.seed(list(self.steps.for_fits), progress)
        except BaseException:
            self.steps = before
            raise

    def advance(self, record: Record, *, scored: bool = True) -> None:
        """Scoring may be skipped for a tick that needs no answer, but not for a bar, which later answers repeat."""
        if step := self.steps.step_of(record):
            self._step(step, scored or bool(self.plan.interval))
        self.steps.take(record)

    @property
    def runs_stretches(self) -> bool:
        return self.forecaster is not None and self.plan.interval is None and self.forecaster.runs_stretches

    def run(self, records: Sequence[Record], fields: Fields, *, scored: bool = True) -> PosteriorBlock | None:
        """`advance` over a stretch of the first records, in compiled code, with at least these fields.

        A stretch ends where a refit falls due, or sooner. None if there is none, so the first must be taken alone.
        """
        stretch = self.live().run(records[:LONGEST_STRETCH], scored, fields) if self.runs_stretches else None
        if stretch is None:
            return None
        steps, posteriors = stretch
        self._description = None
        count = len(steps.seq)  # type: ignore[arg-type]
        self.steps.take_all(records[:count])
        if scored:
            health = posteriors["health"]
            health["warnings"] = np.fromiter(self._monitored(steps, records, health["warnings"]), object)
            health["flags"] = np.fromiter(map(flags_of, health["warnings"]), object)
        return PosteriorBlock(count, self._identity(np.arange(self.seq - count, self.seq) + 1) | posteriors)

    def _monitored(self, steps: Any, records: Sequence[Record], warnings: list[str]) -> Iterator[list[str]]:
        """Records each step of a stretch, and gives the warnings after it."""
        skipped = self._skipped_warnings()
        for pit, log_predictive, record in zip(
            steps.pit.tolist(), steps.log_predictive.tolist(), records, strict=False
        ):
            self._monitor.add(pit, log_predictive)
            standing = warnings + self._monitor.warnings + skipped
            yield [*standing, BAD_CANDLE] if has_bad_range(record) else standing

    def catch_up(self, records: Sequence[Record], progress: Progress = _ignore, *, scored: bool) -> None:
        """Over ticks that need no answer. A refit that falls due on the way is left due."""
        done = 0
        while done < len(records):
            block = self.run(records[done : done + LONGEST_STRETCH], NOTHING, scored=scored)
            if block is None:
                self.advance(records[done], scored=scored)
            done += block.ticks if block else 1
            # The work that it reports on has not begun, but this lets that be abandoned.
            progress(0.0)

    def _step(self, step: Record, scored: bool) -> None:
        self._description = None
        self.live().advance(step, scored)
        last = self.live().last_step
        if last.pit is not None and last.log_predictive is not None:
            self._monitor.add(last.pit, last.log_predictive)

    @property
    def posterior(self) -> Posterior | None:
        return Posterior.model_validate(self.describe()) if self.forecaster else None

    def describe(self) -> dict[str, Any]:
        """The posterior as plain JSON types, which the caller must not change."""
        self._description = self._description or self._describe()
        posterior = self._identity(self.seq) | self._description
        if self.steps.bad_candle:
            posterior["health"] = with_warnings(posterior["health"], [BAD_CANDLE])
        return posterior

    def _identity(self, seq: Stepwise) -> dict[str, Any]:
        identity = {"stream": self.name, "generation": self._generation, "seq": seq, "status": "live"}
        return identity | {"stepped": self.steps.stepped} if self.plan.interval else identity

    def _describe(self) -> dict[str, Any]:
        description = self.live().describe()
        description["health"] = with_warnings(description["health"], self._monitor.warnings + self._skipped_warnings())
        return description

    def _skipped_warnings(self) -> list[str]:
        skipped = self.live().skipped_refits
        return [_SKIPPED.format(skipped)] if skipped else []

    def forecast(self, steps: int | None = None, *, horizon: str | None = None) -> list[Forecast]:
        forecasts = self.live().forecast(*check_reach(self.plan, self.plans, steps, horizon))
        return [Forecast.model_validate(forecast) for forecast in forecasts]

    def smoothed(self, last: int) -> list[SmoothedState]:
        if not (isinstance(last, Integral) and last is not True and 1 <= last <= MOST_SMOOTHED):
            raise InputError(f"last: must be a whole number from 1 to {MOST_SMOOTHED}; got {shown(last)}")
        return [SmoothedState.model_validate(each) for each in self.live().smooth(self.steps.recent, int(last))]

    def diagnostics(self) -> Diagnostics:
        self.live()
        return Diagnostics.model_validate({"stream": self.name, "seq": self.seq} | self._monitor.describe())

    def frozen(self) -> Self:
        """A cheap copy that later ticks do not touch, for slow questions on another thread."""
        core = copy.copy(self)
        core.forecaster = self.live().frozen()
        core.steps = self.steps.copy()
        core._monitor = self._monitor.copy()
        core.ids = None
        return core

    @property
    def refit_due(self) -> bool:
        return self.forecaster is not None and self.forecaster.refit_due

    def refit(self, progress: Progress | None = None, window: Sequence[Record] = (), *, forced: bool = False) -> None:
        """Does the refits or the rejuvenation that are due. If none is, or if forced, it refits everything."""
        old = self.live()
        new, self.refit_error = old.refitted(window or self._window(), self.seq, progress or _ignore, forced)
        self.skipped_refits += old.skipped_refits
        self._use(new)

    def _window(self) -> list[Record]:
        if not self.steps.for_fits:
            raise InputError(KEPT_ELSEWHERE)
        return list(self.steps.for_fits)[-self.plan.window :]

    def note_failed_refit(self, reason: str) -> None:
        self._use(self.live().after_failed_refit(reason))
        self.refit_error = reason

    def take_over(self, other: Self) -> None:
        """From a stream at the same tick, which has the record of what was answered."""
        self.steps.recent = other.steps.recent
        self._monitor = other._monitor
        self._description = None
        self.live().take_over(other.live())

    def snapshot(self) -> bytes:
        tracked, arrays = self.forecaster.to_stored() if self.forecaster else (None, {})
        header = {
            "stream": self.name,
            "generation": self._generation,
            "settings": self.plan.settings.to_stored(),
            "refits": {"skipped": self.skipped_refits, "error": self.refit_error},
            "memory": self.ids.to_stored() if self.ids else None,
            "steps": self.steps.to_stored(),
            "tracker": tracked,
        }
        scores = {_SCORES + name: array for name, array in self._monitor.to_arrays().items()}
        return snapshot.pack(header, arrays | scores | {"trail": self.steps.recent.rows()})

    @classmethod
    def restore(cls, data: bytes) -> Self:
        header, arrays = snapshot.unpack(data)
        try:
            return cls._from_stored(header, arrays)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise SnapshotError(
                f"the snapshot does not describe a stream that this Tickwise can run: {error}"
            ) from error

    @classmethod
    def _from_stored(cls, header: dict[str, Any], arrays: Arrays) -> Self:
        plan = make_plan(header["settings"])
        core = cls(plan, header["stream"], header["generation"], Steps.from_stored(plan, header["steps"]))
        core.steps.recent.load(arrays.pop("trail"))
        core.ids = header["memory"] and RememberedIds.from_stored(plan, header["memory"])
        core.skipped_refits = header["refits"]["skipped"]
        core.refit_error = header["refits"]["error"]
        scores = {name.removeprefix(_SCORES): arrays.pop(name) for name in list(arrays) if name.startswith(_SCORES)}
        core._monitor = CalibrationMonitor.from_arrays(plan.settings.diagnostics_memory, scores)
        core.forecaster = header["tracker"] and restore_forecaster(plan, header["tracker"], arrays)
        return core
