"""`Stream`: ticks in, posteriors out, with no I/O. The library, `tickwise replay` and the workers all run it."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

from tickwise.calibration.base import Progress
from tickwise.engine import snapshot
from tickwise.engine.fitting import fit_ticks, fixed_start
from tickwise.engine.forecasts import MOST_STEPS
from tickwise.engine.history import admit_history
from tickwise.engine.memory import Memory
from tickwise.engine.plan import Plan, make_plan
from tickwise.engine.tracker import Position, Tracker
from tickwise.errors import FitError, InputError, SnapshotError
from tickwise.schema.posterior import Duplicate, FitReport, Forecast, Pending, Posterior, Status
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import Record, read_tick

_NO_TICK: Any = object()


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
        records, gate = admit_history(history, plan.settings)
        self._set_up(plan, check_stream_id(name), "local", Memory(plan, gate, records), progress)
        if plan.all_fixed or len(records) >= plan.settings.warmup:
            self._start(records, len(records))

    def _set_up(self, plan: Plan, name: str, generation: str, memory: Memory | None, progress: Progress | None) -> None:
        self.name, self._plan, self._generation, self._memory = name, plan, generation, memory
        self.progress = progress
        self._tracker: Tracker | None = None
        self._last_attempt = 0
        self._notes: list[str] = []

    @property
    def seq(self) -> int:
        """The number of the latest tick."""
        if self._tracker:
            return self._tracker.position.seq
        return len(self._memory.recent) if self._memory else 0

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

    def update(self, tick: Any = _NO_TICK, /, **fields: Any) -> Posterior | Pending | Duplicate:
        """Applies a tick: a number, a dict, or keywords, as in `update(2749.48, time="2018-03-14")`.

        The answer is `Pending` while the stream is warming. A refused tick raises InputError and changes nothing.
        """
        memory, record = self._own_memory(), read_tick(_merged(tick, fields), self._plan.settings.input)
        if (seq := memory.gate.seq_of(record)) is not None:
            return memory.answers.get(seq) or Duplicate(stream=self.name, seq=seq)
        record, seq = memory.gate.check(record), self.seq + 1
        if self._tracker:
            if self.refit_due:
                self._refit_or_warn()
            self.advance(record)
        elif seq == self._plan.settings.warmup:
            self._start([*memory.recent, record], seq)
        posterior = self.posterior
        memory.add(record, seq, posterior)
        needed = self._plan.settings.warmup - seq
        return posterior or Pending(stream=self.name, seq=seq, status="warming", ticks_needed=needed)

    def forecast(self, steps: int = 1) -> list[Forecast]:
        """A forecast for each of the next steps. Returns are cumulative from now."""
        if not (isinstance(steps, int) and 1 <= steps <= MOST_STEPS):
            raise InputError(f"steps: must be a whole number from 1 to {MOST_STEPS}; got {steps!r}")
        return [Forecast.model_validate(forecast) for forecast in self._live().forecast(steps)]

    def refit(self) -> None:
        """Replaces the population with a fresh fit to the last `window` ticks."""
        self._live()
        if not self._plan.all_fixed:
            self._start(list(self._own_memory().recent)[-self._plan.window :], self.seq)

    def snapshot(self) -> bytes:
        """Everything that `restore` needs to go on with the same posteriors."""
        tracked, arrays = self._tracker.to_stored() if self._tracker else (None, {})
        header = {
            "stream": self.name,
            "generation": self._generation,
            "settings": self._plan.settings.model_dump(),
            "last_attempt": self._last_attempt,
            "notes": self._notes,
            "memory": self._memory.to_json() if self._memory else None,
            "tracker": tracked,
        }
        return snapshot.pack(header, arrays)

    @classmethod
    def restore(cls, data: bytes, *, progress: Progress | None = None) -> Self:
        header, arrays = snapshot.unpack(data)
        stream = cls.__new__(cls)
        try:
            plan = make_plan(header["settings"])
            memory = header["memory"] and Memory.from_json(plan, header["memory"])
            stream._set_up(plan, header["stream"], header["generation"], memory, progress)
            stream._last_attempt, stream._notes = header["last_attempt"], header["notes"]
            stream._tracker = header["tracker"] and Tracker.from_stored(plan, header["tracker"], arrays)
        except (ValueError, KeyError, TypeError) as error:
            raise SnapshotError(
                f"the snapshot does not describe a stream that this Tickwise can run: {error}"
            ) from error
        return stream

    # The rest is for workers, and is not public. Their ticks were admitted by the store, and their fits run elsewhere.

    @classmethod
    def fitted(
        cls, plan: Plan, name: str, generation: str, records: Sequence[Record], seq: int, progress: Progress = _ignore
    ) -> Self:
        """A live stream at tick `seq`, the last of the records. It keeps no ticks and never refits by itself."""
        stream = cls.__new__(cls)
        stream._set_up(plan, name, generation, None, progress)
        stream._start(records, seq)
        return stream

    def advance(self, record: Record, *, scored: bool = True) -> None:
        self._live().advance(record, scored)

    def describe(self) -> dict[str, Any]:
        """The posterior as plain JSON types."""
        identity = {"stream": self.name, "generation": self._generation, "seq": self.seq, "status": "live"}
        return identity | self._live().describe(self._notes)

    @property
    def refit_due(self) -> bool:
        return not self._plan.all_fixed and 0 < self._plan.refit_every <= self.seq - self._last_attempt

    def note_failed_refit(self, reason: str) -> None:
        self._last_attempt = self.seq
        self._notes = [f"the last refit failed, so the earlier fit is still in use: {reason}"]

    def frozen(self) -> Self:
        """A cheap copy that later ticks do not touch, for slow questions on another thread."""
        stream = copy.copy(self)
        stream._tracker, stream._memory = copy.copy(self._tracker), None
        return stream

    def _start(self, records: Sequence[Record], seq: int) -> None:
        plan = self._plan
        if plan.all_fixed:
            self._tracker = Tracker(plan, fixed_start(plan), Position(0, plan.particles))
            for record in records:
                self.advance(record, scored=False)
            return
        fit = fit_ticks(plan, records, seq, self.progress or _ignore)
        self._tracker = Tracker.after_fit(plan, fit, records, seq)
        self._last_attempt, self._notes = seq, []

    def _refit_or_warn(self) -> None:
        try:
            self.refit()
        except FitError as error:
            self.note_failed_refit(str(error))

    def _live(self) -> Tracker:
        if self._tracker is None:
            raise InputError(f"the stream is warming: it needs {self._plan.settings.warmup - self.seq} more ticks")
        return self._tracker

    def _own_memory(self) -> Memory:
        if self._memory is None:
            raise InputError("this stream's ticks are kept in a service's store; send them to the service")
        return self._memory


def _merged(tick: Any, fields: dict[str, Any]) -> Any:
    if tick is _NO_TICK:
        return fields
    if not fields:
        return tick
    return {**tick, **fields} if isinstance(tick, Mapping) else {"price": tick, **fields}
