"""A stream's whole state, moved by ticks that have been admitted already. `Stream` and the workers both drive it.

`steps` is what the ticks have made, and `_inference` is what the models have made of that. There are two ways to give
it a tick. `apply` is the library's, and runs any refit that is due. `advance` is a worker's, and leaves it due. A
worker first asks `is_slow`, and has another process `apply` a tick that needs a fit.
"""

import copy
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from tickwise.engine import answers, snapshot
from tickwise.engine.blocks import PosteriorBlock
from tickwise.engine.forecaster import Forecaster
from tickwise.engine.inference import LONGEST_STRETCH, Inference, no_progress
from tickwise.engine.ingest.corrections import changes_anything, effect_of_correction, read_back
from tickwise.engine.ingest.effects import count_ordinary, effect_of
from tickwise.engine.ingest.held_steps import MOST_SMOOTHED, RUN_UP, Step
from tickwise.engine.ingest.remembered_ids import RememberedIds
from tickwise.engine.ingest.steps import Change, Effect, Steps
from tickwise.engine.migration import from_format_1
from tickwise.engine.spec.plan import ModelPlan, Plan
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.tracking.forecasts import check_reach
from tickwise.errors import InputError, SnapshotError
from tickwise.filters.interfaces import Arrays
from tickwise.numerics.stepwise import Stepwise
from tickwise.offline.interfaces import Progress
from tickwise.schema.corrections import HeldTick
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.fields import NOTHING, Fields
from tickwise.schema.posterior import FitReport, Forecast, Posterior, SmoothedState
from tickwise.schema.spec import StreamSettings
from tickwise.schema.tick import Record
from tickwise.schema.validation import shown

KEPT_ELSEWHERE = "this stream's ticks are kept in a service's store; use it through the service"


class Verdict(NamedTuple):
    """Of a correction that applies."""

    changes: bool
    latest: int | None
    """The time that later ticks must not be older than."""


class StreamCore:
    def __init__(self, plan: Plan, name: str, generation: str, history_length: int, steps: Steps) -> None:
        self.plan = plan
        self.name = name
        self._generation = generation
        self._history_length = history_length
        """The seed waits for this many ticks."""
        self.steps = steps
        self.ids: RememberedIds | None = None
        """None if a store admits the ticks."""
        self._inference: Inference | None = None
        """None while warming."""
        self._description: dict[str, Any] | None = None
        """Kept, because every tick of an open bar repeats it."""

    @classmethod
    def start(cls, plan: Plan, name: str, generation: str, history_length: int) -> Self:
        """A stream with no ticks yet, whose first `history_length` will be its history."""
        core = cls(plan, name, generation, history_length, Steps(plan))
        if plan.all_fixed:
            core._inference = Inference.seeded(plan, [], 0, no_progress)
            core._seed_if_ready(no_progress)
        return core

    @classmethod
    def fitted(
        cls, plan: Plan, name: str, generation: str, history: Sequence[Record], progress: Progress = no_progress
    ) -> Self:
        """Seeded on the `history`, or still warming if that makes too few steps."""
        core = cls.start(plan, name, generation, len(history))
        while core.seq < len(history):
            records = history[core.seq : core.seq + LONGEST_STRETCH]
            if not core.run(records, NOTHING, scored=False):
                core._take(records[0], effect_of(core.steps, records[0]), progress, scored=False, refits=False)
        return core

    @property
    def seq(self) -> int:
        return self.steps.ticks

    @property
    def forecaster(self) -> Forecaster | None:
        """None while warming."""
        return self._inference.forecaster if self._inference else None

    @property
    def fit(self) -> FitReport | None:
        return self.forecaster.report if self.forecaster else None

    @property
    def plans(self) -> list[ModelPlan]:
        """Those of the models that are running, or while warming, that are likeliest to."""
        return self._inference.forecaster.plans if self._inference else self.plan.members

    @property
    def bar(self) -> str | None:
        """Given or inferred. None until the seed has decided."""
        return self.steps.bar

    @property
    def settings(self) -> StreamSettings:
        return self.plan.settings.model_copy(update={"bar": self.bar})

    @property
    def steps_needed(self) -> int:
        return 0 if self._inference else self.plan.steps_needed(self.steps.count)

    def live(self) -> Forecaster:
        """Raises InputError while warming."""
        return self._live().forecaster

    def _live(self) -> Inference:
        if self._inference is None:
            raise InputError(f"the stream is warming: it needs {self.steps_needed} more ticks")
        return self._inference

    def frozen(self) -> Self:
        """A cheap copy that later ticks do not touch, for slow questions on another thread."""
        core = copy.copy(self)
        core.steps = self.steps.copy()
        core._inference = self._inference and self._inference.copy()
        core.ids = None
        return core

    # What a tick would do.

    @property
    def waits_for_step(self) -> bool:
        """Whether the next tick may make no new step, so that a due refit has to see it first."""
        last = self.steps.held.last
        return bool(self.plan.interval or self.steps.forming or (last and self.steps.is_bar(last.record)))

    def makes_step(self, record: Record) -> bool:
        """Whether it makes a new step before it changes any other. A due refit goes just before such a tick."""
        for change in effect_of(self.steps, record).changes:
            if change.number > self.steps.count or self.steps.rewrites(change):
                return change.number > self.steps.count
        return False

    def rewrites(self, record: Record) -> bool:
        """Whether it alters a step that has been taken."""
        return any(map(self.steps.rewrites, effect_of(self.steps, record).changes))

    def is_slow(self, record: Record) -> bool:
        """Whether it may need a fit, other than a refit that is due before it."""
        effect = effect_of(self.steps, record)
        if self._inference is None:
            return self._seeds(effect)
        if any(self._needs_fit(change, record) for change in effect.changes):
            return True
        if len(effect.changes) < 2 or not self.plan.settings.lockstep:
            return False
        trial = self.frozen()
        trial._change(effect.changes[0], no_progress, scored=False)
        return trial.refit_due

    def _seeds(self, effect: Effect) -> bool:
        count = max((change.number for change in effect.changes if change.step), default=self.steps.count)
        return self.seq + 1 >= self._history_length and not self.plan.steps_needed(max(count, self.steps.count))

    def _needs_fit(self, change: Change, record: Record) -> bool:
        if not self.steps.rewrites(change):
            return False
        return record.corrects is not None or not self._live().is_quick_to_redo(change.number)

    def check_correction(self, correction: Record) -> Verdict:
        """Raises InputError if it does not apply. This changes nothing."""
        effect = effect_of_correction(self.steps, correction)
        after = self.steps.copy()
        for change in effect.changes:
            after.change(change)
        after.finish(effect, correction)
        return Verdict(changes_anything(self.steps, effect), after.latest_time)

    # Taking ticks.

    def apply(self, record: Record, progress: Progress | None = None) -> None:
        """With all the fits that it needs, a due refit included. If any fails or is interrupted, nothing changes."""
        self._take_whole(record, progress or no_progress, scored=self.seq >= self._history_length, refits=True)

    def advance(self, record: Record, *, scored: bool = True) -> None:
        """Leaves a due refit due. Scoring may be skipped for a tick that needs no answer."""
        self._take_whole(record, no_progress, scored=scored, refits=False)

    def pass_over(self, record: Record, reason: str) -> None:
        """For a slow tick whose fit has failed. What needed the fit is left undone, and its answer says why."""
        effect = effect_of(self.steps, record)
        quick = tuple(change for change in effect.changes if not self._needs_fit(change, record))
        if record.corrects is not None:
            effect = effect._replace(forming=self.steps.forming, open_bar=self.steps.open_bar)
        if quick != effect.changes:
            outcome = effect.outcome._replace(stepped=bool(quick), revises=None, corrects=None, failure=reason)
            effect = effect._replace(changes=quick, outcome=outcome)
        self._take(record, effect, no_progress, scored=True, refits=False)

    def _take_whole(self, record: Record, progress: Progress, *, scored: bool, refits: bool) -> None:
        """Anything more than one step is done on a copy, which takes this one's place only if all goes well."""
        effect = effect_of(self.steps, record)
        if self._is_simple(effect, refits):
            self._take(record, effect, progress, scored=scored, refits=False)
            return
        trial = self.frozen()
        trial._take(record, effect, progress, scored=scored, refits=refits)
        self.steps, self._inference, self._description = trial.steps, trial._inference, trial._description

    def _is_simple(self, effect: Effect, refits: bool) -> bool:
        if self._inference is None:
            return not self._seeds(effect)
        if len(effect.changes) != 1:
            return not effect.changes
        return effect.changes[0].number > self.steps.count and not (refits and self.refit_due)

    def _take(self, record: Record, effect: Effect, progress: Progress, *, scored: bool, refits: bool) -> None:
        for place, change in enumerate(effect.changes):
            if change.number > self.steps.count:
                # Of two bars that one tick steps, the first may be the last that the seed or a refit is to see.
                self._seed_if_ready(progress)
                if refits and self.refit_due:
                    self._refit(self.seq + place, progress, forced=False)
            self._change(change, progress, scored=scored)
        self.steps.finish(effect, record)
        self._seed_if_ready(progress)

    def _change(self, change: Change, progress: Progress, *, scored: bool) -> None:
        inference = self._inference
        if inference and change.step and change.number > self.steps.count:
            record = change.step.record
            # Later answers repeat a built bar's scores, so it always has them.
            scored = scored or bool(self.plan.interval)
            inference.step(record, scored=scored, revisable=self.steps.may_be_revised(record))
            self.steps.change(change)
            self._description = None
        elif inference and self.steps.rewrites(change):
            self.steps.change(change)
            self._inference = inference.redone(self.steps, change.number, self.seq + 1, progress)
            self._description = None
        else:
            self.steps.change(change)

    def _seed_if_ready(self, progress: Progress) -> None:
        """With nothing to fit, the history has been filtered as later ticks are, and it only settles the `bar`."""
        steps = self.steps
        if steps.seeded is not None or self.seq < self._history_length or self.steps_needed:
            return
        steps.note_seed()
        self._description = None
        if self._inference is None:
            self._inference = Inference.seeded(self.plan, steps.held.records(1, steps.count), self.seq, progress)
        elif steps.held.last and not steps.may_be_revised(steps.held.last.record):
            self._inference.forget_checkpoint()

    @property
    def runs_stretches(self) -> bool:
        return self.forecaster is not None and self.plan.interval is None and self.forecaster.runs_stretches

    def run(self, records: Sequence[Record], fields: Fields, *, scored: bool = True) -> PosteriorBlock | None:
        """`advance` over a stretch of the first records, in compiled code, with at least these fields.

        A stretch ends where a refit falls due, or sooner. None if there is none, so the first must be taken alone.
        """
        if not self.runs_stretches:
            return None
        most = self._history_length - self.seq if self.seq < self._history_length else LONGEST_STRETCH
        records = records[: count_ordinary(self.steps, records[: min(most, LONGEST_STRETCH)])]
        if not records:
            return None
        stretch = self._live().run(records, fields, scored=scored, revisable=self.steps.may_be_revised(records[0]))
        if stretch is None:
            return None
        self._description = None
        records = records[: stretch.length]
        self.steps.take_ordinary(records)
        self._seed_if_ready(no_progress)
        if scored:
            stretch.posteriors["health"] = answers.stretch_health(stretch, records, self._live(), self.steps)
        seqs = np.arange(self.seq - stretch.length, self.seq) + 1
        return PosteriorBlock(stretch.length, self._identity(seqs) | stretch.posteriors)

    def catch_up(self, records: Sequence[Record], progress: Progress = no_progress, *, scored: bool) -> bool:
        """Over ticks that need no answer. A refit that falls due on the way is left due.

        It stops, and returns False, before a tick that alters what a fit has seen. That fit is then of no use.
        """
        done = 0
        while done < len(records):
            block = self.run(records[done : done + LONGEST_STRETCH], NOTHING, scored=scored)
            if block is None:
                if self._outdates_fit(records[done]):
                    return False
                self.advance(records[done], scored=scored)
            done += block.ticks if block else 1
            # The work that it reports on has not begun, but this lets that be abandoned.
            progress(0.0)
        return True

    def _outdates_fit(self, record: Record) -> bool:
        if self._inference is None or not self.rewrites(record):
            return False
        return self._inference.refitted_at is not None or self.is_slow(record)

    # Refits.

    @property
    def refit_due(self) -> bool:
        return self._inference is not None and self._inference.forecaster.refit_due

    @property
    def skipped_refits(self) -> int:
        return self._inference.skipped_refits if self._inference else 0

    @property
    def refit_error(self) -> str | None:
        """Why the last refit was not adopted, if it was not."""
        return self._inference.refit_error if self._inference else None

    def refit(self, progress: Progress | None = None, *, forced: bool = False) -> None:
        """Does the refits or the rejuvenation that are due. If none is, or if forced, it refits everything."""
        if self.missing_ticks:
            raise InputError(KEPT_ELSEWHERE)
        self._refit(self.seq, progress or no_progress, forced=forced)

    def _refit(self, seq: int, progress: Progress, *, forced: bool) -> None:
        self._live().refit(self.steps.held, seq, progress, forced=forced)
        self._description = None

    def note_failed_refit(self, reason: str) -> None:
        inference = self._live()
        inference.forecaster = inference.forecaster.after_failed_refit(reason)
        inference.refit_error = reason
        self._description = None

    def take_over(self, other: Self) -> None:
        """From the stream that it has caught up with, which has the record of what was answered.

        The library runs a due refit at the last tick before a new step, and dates the fit by that tick. So if no step
        has come since its own, that is dated by this tick too.
        """
        self.steps = other.steps.copy()
        self._live().take_over(other._live(), self.steps.held, self.seq)
        self._description = None

    @property
    def missing_ticks(self) -> range:
        """Those that a refit needs, and that a service's snapshot in format 1 left to the log. See `fill`."""
        if self.plan.all_fixed or self.plan.interval or self.steps.corrections:
            return range(0)
        return range(max(self.steps.count - self.plan.window + 1, 1), self.steps.held.first)

    def fill(self, records: Sequence[Record]) -> None:
        """Takes the `missing_ticks`."""
        missing = zip(records, self.missing_ticks, strict=True)
        self.steps.held.prepend([Step.of(record, seq) for record, seq in missing])

    # Answers.

    @property
    def posterior(self) -> Posterior | None:
        return Posterior.model_validate(self.describe()) if self._inference else None

    def describe(self) -> dict[str, Any]:
        """The posterior as plain JSON types, which the caller must not change."""
        self._description = self._description or answers.describe_step(self._live(), self.steps)
        posterior = self._identity(self.seq) | self._description
        posterior["health"] = answers.with_tick_warnings(posterior["health"], self.steps.outcome)
        return posterior

    def _identity(self, seq: Stepwise) -> dict[str, Any]:
        identity = {"stream": self.name, "generation": self._generation, "seq": seq, "status": "live"}
        return identity | answers.outcome_keys(self.steps.outcome)

    def forecast(self, steps: int | None = None, *, horizon: str | None = None) -> list[Forecast]:
        forecasts = self.live().forecast(*check_reach(self.plan, self.plans, steps, horizon))
        return [Forecast.model_validate(forecast) for forecast in forecasts]

    def smoothed(self, last: int) -> list[SmoothedState]:
        if not (isinstance(last, Integral) and last is not True and 1 <= last <= MOST_SMOOTHED):
            raise InputError(f"last: must be a whole number from 1 to {MOST_SMOOTHED}; got {shown(last)}")
        length = min(int(last) + RUN_UP, self.plan.settings.smoothing_memory)
        recent = self.steps.held.between(self.steps.count - length + 1, self.steps.count)
        return [SmoothedState.model_validate(each) for each in self.live().smooth(recent, int(last))]

    def diagnostics(self) -> Diagnostics:
        return Diagnostics.model_validate({"stream": self.name, "seq": self.seq} | self._live().monitor.describe())

    def ticks(self, after: int = 0, limit: int | None = None) -> list[HeldTick]:
        return read_back(self.steps, after, limit)

    # Snapshots.

    def snapshot(self) -> bytes:
        steps, held = self.steps.to_stored()
        inferred, arrays = self._inference.to_stored(self.steps.held) if self._inference else ({"tracker": None}, {})
        header = {
            "stream": self.name,
            "generation": self._generation,
            "settings": self.plan.settings.to_stored(),
            "history_length": self._history_length,
            "memory": self.ids.to_stored() if self.ids else None,
            "steps": steps,
        }
        return snapshot.pack(header | inferred, arrays | snapshot.prefixed(snapshot.HELD, held))

    @classmethod
    def restore(cls, data: bytes) -> Self:
        header, arrays = snapshot.unpack(data)
        try:
            if snapshot.format_of(data) == 1:
                header, arrays = from_format_1(header, arrays)
            return cls._from_stored(header, arrays)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise SnapshotError(
                f"the snapshot does not describe a stream that this Tickwise can run: {error}"
            ) from error

    @classmethod
    def _from_stored(cls, header: dict[str, Any], arrays: Arrays) -> Self:
        plan = make_plan(header["settings"])
        steps = Steps.from_stored(plan, header["steps"], snapshot.taken_from(arrays, snapshot.HELD))
        core = cls(plan, header["stream"], header["generation"], header["history_length"], steps)
        core.ids = header["memory"] and RememberedIds.from_stored(plan, header["memory"])
        core._inference = Inference.from_stored(plan, header, arrays) if header["tracker"] else None
        return core
