"""`Stream`: ticks in, posteriors out, with no I/O. The library, `tickwise replay` and the workers all run it."""

import copy
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from tickwise.calibration.base import Progress
from tickwise.engine import snapshot
from tickwise.engine.forecaster import Forecaster, forecaster_for
from tickwise.engine.forecasts import check_reach
from tickwise.engine.history import admit, admit_history
from tickwise.engine.memory import Memory
from tickwise.engine.plan import Plan, make_plan
from tickwise.engine.scorecard import Scorecard
from tickwise.engine.steps import Steps
from tickwise.engine.trail import MOST_SMOOTHED, Trail
from tickwise.errors import InputError, SnapshotError
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.gate import Gate
from tickwise.schema.posterior import Duplicate, FitReport, Forecast, Pending, Posterior, SmoothedState, Status
from tickwise.schema.series import as_ticks, is_series, to_frame
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import NO_TICK, Record, merged, read_tick, read_ticks
from tickwise.schema.validation import shown

if TYPE_CHECKING:
    import pandas as pd

_SCORES = "scores:"
_SKIPPED = "due refits were skipped for want of processor time ({} since the last fit), so the parameters may drift"
_KEPT_ELSEWHERE = "this stream's ticks are kept in a service's store; use it through the service"


def _ignore(_: float) -> None:
    pass


class Stream:
    """One instrument with one model.

    The keyword arguments are the fields of a stream spec. `history` is a list, an array or a pandas Series. Seeding
    and refits run inline and block; `progress`, if given, is told the share of each that is done.
    """

    def __init__(
        self,
        model: str | None = None,
        *,
        history: Any = None,
        name: str = "local",
        progress: Progress | None = None,
        **settings: Any,
    ) -> None:
        plan = make_plan(settings if model is None else {"model": model, **settings})
        records, gate = admit_history(history, plan)
        self._set_up(plan, check_stream_id(name), "local", Steps(plan, keep=True), progress)
        self._memory: Memory | None = Memory(plan, gate)
        steps = self._steps.take_all(records)
        if not plan.steps_needed(len(steps)):
            self._start(steps)

    def _set_up(self, plan: Plan, name: str, generation: str, steps: Steps, progress: Progress | None) -> None:
        self.name, self._plan, self._generation, self._steps, self.progress = name, plan, generation, steps, progress
        self._memory = None
        self._tracker: Forecaster | None = None
        self._description: dict[str, Any] | None = None
        """Kept, because every tick of an open bar repeats it."""
        self._scorecard = Scorecard(plan.settings.diagnostics_memory)
        self.skipped_refits = 0
        """Only a service skips any."""
        self.refit_error: str | None = None
        """Why the last refit was not adopted, if it was not."""

    @property
    def seq(self) -> int:
        """The number of the latest tick."""
        return self._steps.ticks

    @property
    def status(self) -> Status:
        return "live" if self._tracker else "warming"

    @property
    def fit(self) -> FitReport | None:
        """The report of the latest fit. None while warming, or if every parameter is fixed."""
        return self._tracker.report if self._tracker else None

    @property
    def posterior(self) -> Posterior | None:
        """The posterior given the ticks so far. None while warming."""
        return Posterior.model_validate(self.describe()) if self._tracker else None

    def update(self, tick: Any = NO_TICK, /, **fields: Any) -> Posterior | Pending | Duplicate:
        """Applies a tick: a number, a dict, or keywords, as in `update(2749.48, time="2018-03-14")`.

        The answer is `Pending` while the stream is warming. A refused tick raises InputError and changes nothing.
        """
        memory, record = self._own_memory(), read_tick(merged(tick, fields), self._plan.settings.input)
        if (seq := memory.gate.seq_of(record)) is not None:
            return memory.answers.get(seq) or Duplicate(stream=self.name, seq=seq)
        for plan in self.plans:
            plan.check_time(record)
        record = memory.gate.check(record)
        if self._tracker is None:
            self._warm_up_with(record)
        else:
            if self.refit_due and self._steps.step_of(record):
                self.renew()
            self.advance(record)
        posterior = self.posterior
        memory.add(record, self.seq, posterior)
        return posterior or Pending(stream=self.name, seq=self.seq, status="warming", ticks_needed=self._steps_needed)

    def update_many(self, ticks: Any) -> "pd.DataFrame":
        """Applies a Series, an array or a list, and gives a row for each posterior, under a Series' own index.

        If any tick is refused, none is applied. One that only warms the stream up has no row.
        """
        kind, gate = self._plan.settings.input, self._own_memory().gate
        records = read_ticks(as_ticks(ticks, kind, "ticks"), kind, "ticks")
        admit(records, self.plans, Gate(self._plan.settings.on_late, gate.latest, gate.ids.items()), "ticks")
        answered = list[int]()

        def posteriors() -> Iterator[Posterior]:
            for row, record in enumerate(records):
                if isinstance(answer := self.update(record), Posterior):
                    answered.append(row)
                    yield answer

        frame = to_frame(posteriors())
        return frame.set_axis(ticks.index[answered]) if is_series(ticks) else frame

    def forecast(self, steps: int | None = None, *, horizon: str | None = None) -> list[Forecast]:
        """A forecast for each of the next steps, or up to a horizon such as "30s". Returns are cumulative from now."""
        continuous = any(plan.model.continuous_time for plan in self.plans)
        forecasts = self._live().forecast(*check_reach(self._plan, continuous, steps, horizon))
        return [Forecast.model_validate(forecast) for forecast in forecasts]

    def smoothed(self, last: int = 100) -> list[SmoothedState]:
        """The state at each of the last ticks or bars, given them all, oldest first. One with no return is left out."""
        if not (isinstance(last, Integral) and last is not True and 1 <= last <= MOST_SMOOTHED):
            raise InputError(f"last: must be a whole number from 1 to {MOST_SMOOTHED}; got {shown(last)}")
        return [SmoothedState.model_validate(each) for each in self._live().smooth(self._steps.trail, int(last))]

    def diagnostics(self) -> Diagnostics:
        """How well the forecasts have held, since the seed and of late."""
        self._live()
        return Diagnostics.model_validate({"stream": self.name, "seq": self.seq} | self._scorecard.describe())

    def refit(self) -> None:
        """Fits the last `window` ticks or bars afresh. If that fails, the old population stays, with a warning."""
        self._live()
        if not self._plan.all_fixed:
            self.renew(forced=True)

    def snapshot(self) -> bytes:
        """Everything that `restore` needs to go on with the same posteriors."""
        tracked, arrays = self._tracker.to_stored() if self._tracker else (None, {})
        header = {
            "stream": self.name,
            "generation": self._generation,
            "settings": self._plan.settings.model_dump(),
            "refits": {"skipped": self.skipped_refits, "error": self.refit_error},
            "memory": self._memory.to_json() if self._memory else None,
            "steps": self._steps.to_json(),
            "tracker": tracked,
        }
        scores = {_SCORES + name: array for name, array in self._scorecard.to_arrays().items()}
        return snapshot.pack(header, arrays | scores | {"trail": self._steps.trail.rows()})

    @classmethod
    def restore(cls, data: bytes, *, progress: Progress | None = None) -> Self:
        header, arrays = snapshot.unpack(data)
        stream = cls.__new__(cls)
        try:
            plan = make_plan(header["settings"])
            steps = Steps.from_json(plan, header["steps"])
            steps.trail = Trail(plan.settings.smoothing_memory, arrays.pop("trail"))
            stream._set_up(plan, header["stream"], header["generation"], steps, progress)
            stream._memory = header["memory"] and Memory.from_json(plan, header["memory"])
            stream.skipped_refits, stream.refit_error = header["refits"]["skipped"], header["refits"]["error"]
            scores = [name for name in arrays if name.startswith(_SCORES)]
            tallies = {name.removeprefix(_SCORES): arrays.pop(name) for name in scores}
            stream._scorecard = Scorecard.from_arrays(plan.settings.diagnostics_memory, tallies)
            stream._tracker = header["tracker"] and forecaster_for(plan).from_stored(plan, header["tracker"], arrays)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise SnapshotError(
                f"the snapshot does not describe a stream that this Tickwise can run: {error}"
            ) from error
        return stream

    # The rest is for workers, and is not public. Their ticks were admitted by the store, and their fits run elsewhere.

    @classmethod
    def fitted(
        cls, plan: Plan, name: str, generation: str, records: Sequence[Record], seq: int, progress: Progress = _ignore
    ) -> Self:
        """A live stream at tick `seq`, the last of the records. It never refits by itself.

        It keeps no ticks, since the log has them. It does keep bars, which stand for too many ticks to log.
        """
        stream, steps = cls.__new__(cls), Steps(plan, keep=bool(plan.interval), ticks=seq - len(records))
        stream._set_up(plan, name, generation, steps, progress)
        stream._start(steps.take_all(records))
        return stream

    def advance(self, record: Record, *, scored: bool = True) -> None:
        """Scoring may be skipped for a tick that needs no answer, but not for a bar, which later answers repeat."""
        if step := self._steps.step_of(record):
            self._step(step, scored or bool(self._plan.interval))
        self._steps.take(record)

    def describe(self) -> dict[str, Any]:
        """The posterior as plain JSON types, which the caller must not change."""
        self._description = self._description or self._describe()
        identity = {"stream": self.name, "generation": self._generation, "seq": self.seq, "status": "live"}
        return identity | ({"stepped": self._steps.stepped} if self._plan.interval else {}) | self._description

    @property
    def plans(self) -> list[Plan]:
        """Those of the models that are running."""
        return self._tracker.plans if self._tracker else [self._plan]

    @property
    def refit_due(self) -> bool:
        return self._tracker is not None and self._tracker.refit_due

    def renew(self, window: Sequence[Record] | None = None, *, forced: bool = False) -> None:
        """Does the refits or the rejuvenation that are due. If none is, or if forced, it refits everything."""
        old = self._live()
        self._tracker, self.refit_error = old.renewed(
            window or self._window(), self.seq, self.progress or _ignore, forced
        )
        self.skipped_refits, self._description = self.skipped_refits + old.skipped_refits, None

    def _step(self, step: Record, scored: bool) -> None:
        tracker, self._description = self._live(), None
        tracker.advance(step, scored)
        if tracker.position.pit is not None and tracker.position.log_predictive is not None:
            self._scorecard.add(tracker.position.pit, tracker.position.log_predictive)

    def _describe(self) -> dict[str, Any]:
        description, skipped = self._live().describe(), self._live().skipped_refits
        description["health"]["warnings"] += self._scorecard.warnings + [_SKIPPED.format(skipped)] * bool(skipped)
        return description

    def _window(self) -> list[Record]:
        if not self._steps.recent:
            raise InputError(_KEPT_ELSEWHERE)
        return list(self._steps.recent)[-self._plan.window :]

    def note_failed_refit(self, reason: str) -> None:
        self._tracker, self.refit_error, self._description = self._live().after_failed_refit(reason), reason, None

    def succeed(self, other: "Stream") -> None:
        """Takes over from a stream at the same tick, which has the record of what was answered."""
        self._steps.trail, self._scorecard, self._description = other._steps.trail, other._scorecard, None
        self._live().succeed(other._live())

    def frozen(self) -> Self:
        """A cheap copy that later ticks do not touch, for slow questions on another thread."""
        stream = copy.copy(self)
        stream._tracker, stream._steps, stream._memory = self._live().frozen(), self._steps.copy(), None
        stream._scorecard = self._scorecard.copy()
        return stream

    @property
    def _steps_needed(self) -> int:
        return self._plan.steps_needed(self._steps.count)

    def _warm_up_with(self, record: Record) -> None:
        if self._steps_needed > 1 or not self._steps.step_of(record):
            self._steps.take(record)
            return
        # A seed that fails or is interrupted must leave the tick unapplied.
        before = self._steps.copy()
        try:
            self._steps.take(record)
            self._start(list(self._steps.recent))
        except BaseException:
            self._steps = before
            raise

    def _start(self, steps: Sequence[Record]) -> None:
        """With nothing to fit, the history is filtered as later ticks are."""
        plan, progress = self._plan, self.progress or _ignore
        fitted, count = ([], 0) if plan.all_fixed else (steps, self._steps.count)
        self._tracker, self._description = forecaster_for(plan).seeded(plan, fitted, self.seq, count, progress), None
        for step in steps if plan.all_fixed else ():
            self._step(step, scored=bool(plan.interval))

    def _live(self) -> Forecaster:
        if self._tracker is None:
            raise InputError(f"the stream is warming: it needs {self._steps_needed} more ticks")
        return self._tracker

    def _own_memory(self) -> Memory:
        if self._memory is None:
            raise InputError(_KEPT_ELSEWHERE)
        return self._memory
