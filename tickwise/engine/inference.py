"""What a stream has made of its steps, and how it goes back when one of them changes.

There are two ways back. A `Checkpoint` from just before the last step makes a revision cost one step. For any other
step the stream is fitted again at an earlier point, and run from there over the corrected steps, with their refits.
That point is the seed while every step is still held, which gives the very numbers of a fresh stream. In an older
stream it is the latest `Milestone` before the step, which has the weights and the diagnostics as they then stood.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from tickwise.engine.diagnostics.monitor import CalibrationMonitor
from tickwise.engine.forecaster import Forecaster, restore_forecaster, seed_forecaster
from tickwise.engine.ingest.held_steps import HeldSteps
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.snapshot import prefixed, taken_from
from tickwise.engine.spec.plan import Plan
from tickwise.filters.interfaces import Arrays
from tickwise.numerics.jit import Doubles
from tickwise.offline.interfaces import Progress
from tickwise.schema.fields import NOTHING, Fields
from tickwise.schema.tick import Record

LONGEST_STRETCH = 64
"""A stretch that meets an unusual step is run again up to it, so a long one would waste more than it saved."""
_MOST_FORCED = 16
_SCORES = "scores:"
_BEFORE = "before:"
_MILESTONES = "milestones"


def no_progress(_: float) -> None:
    pass


class Checkpoint(NamedTuple):
    """The state before the last step, or before the stretch that ended with it. Nothing changes it."""

    forecaster: Forecaster
    monitor: CalibrationMonitor
    scored: bool
    """Whether the steps after it were."""


class Milestone(NamedTuple):
    """What a new fit cannot work out, as it stood after a step."""

    number: int
    standing: dict[str, Any]
    totals: Doubles


class Stretch(NamedTuple):
    length: int
    posteriors: dict[str, Any]
    monitor_warnings: list[list[str]]
    """After each step, if they were scored."""


class Inference:
    def __init__(self, plan: Plan, forecaster: Forecaster, monitor: CalibrationMonitor | None = None) -> None:
        self.plan = plan
        self.forecaster = forecaster
        self.monitor = monitor or CalibrationMonitor(plan.settings.diagnostics_memory)
        self._before: Checkpoint | None = None
        """Kept only if the last step may be revised."""
        self._milestones: tuple[Milestone, ...] = ()
        self._forced: tuple[int, ...] = ()
        """The step after which each of the latest refits that a user asked for came."""
        self.refitted_at: int | None = None
        """The seq of a due refit, until the next step."""
        self.skipped_refits = 0
        """Only a service skips any."""
        self.refit_error: str | None = None
        """Why the last refit was not adopted, if it was not."""

    @classmethod
    def seeded(cls, plan: Plan, records: Sequence[Record], seq: int, progress: Progress) -> Self:
        """On a stream's first steps."""
        return cls(plan, seed_forecaster(plan, records, seq, len(records), progress))

    def copy(self) -> Self:
        """A cheap one, which later steps do not touch."""
        inference = copy.copy(self)
        inference.forecaster = self.forecaster.frozen()
        inference.monitor = self.monitor.copy()
        return inference

    @property
    def count(self) -> int:
        return self.forecaster.last_step.seq

    def _checkpoint(self, scored: bool, revisable: bool) -> Checkpoint | None:
        return Checkpoint(self.forecaster.frozen(), self.monitor.copy(), scored) if revisable else None

    def step(self, record: Record, *, scored: bool, revisable: bool) -> None:
        before = self._checkpoint(scored, revisable)
        self.forecaster.advance(record, scored)
        last = self.forecaster.last_step
        if last.pit is not None and last.log_predictive is not None:
            self.monitor.add(last.pit, last.log_predictive)
        self._end_step(before)

    def run(self, records: Sequence[Record], fields: Fields, *, scored: bool, revisable: bool) -> Stretch | None:
        """`step` over a stretch of the first records. None if there is none, so the first must be taken alone."""
        if not self.forecaster.runs_stretches:
            return None
        before = self._checkpoint(scored, revisable)
        to_milestone = self.plan.milestone_every - self.count % self.plan.milestone_every
        found = self.forecaster.run(records[: min(to_milestone, LONGEST_STRETCH)], scored, fields)
        if found is None:
            return None
        steps: Any = found[0]
        warnings = []
        for scores in zip(steps.pit.tolist(), steps.log_predictive.tolist(), strict=True) if scored else ():
            self.monitor.add(*scores)
            warnings.append(self.monitor.warnings)
        self._end_step(before)
        return Stretch(len(steps.seq), found[1], warnings)

    def _end_step(self, before: Checkpoint | None) -> None:
        self._before = before
        self.refitted_at = None
        if self.count % self.plan.milestone_every == 0:
            oldest = self.count - self.plan.window - self.plan.milestone_every
            kept = [each for each in self._milestones if each.number >= oldest]
            self._milestones = (*kept, Milestone(self.count, self.forecaster.standing, self.monitor.totals()))

    def forget_checkpoint(self) -> None:
        self._before = None

    def refit(self, held: HeldSteps, seq: int, progress: Progress, *, forced: bool) -> None:
        """Does the refits or the rejuvenation that are due. If none is, or if forced, it refits everything."""
        old = self.forecaster
        window = held.records(self.count - self.plan.window + 1, self.count)
        self.forecaster, self.refit_error = old.refitted(window, seq, progress, forced)
        self.skipped_refits += old.skipped_refits
        if forced:
            self._forced = (*self._forced, self.count)[-_MOST_FORCED:]
        else:
            self.refitted_at = seq

    def take_over(self, other: Self, held: HeldSteps, seq: int) -> None:
        """From the one that it replaces at tick `seq`, which has the record of what was answered."""
        if self.refitted_at is not None:
            self.forecaster = self.forecaster.redated(self.refitted_at, seq)
            self.refitted_at = seq
        self.forecaster.resume(other.forecaster.standing)
        self.monitor = other.monitor.copy()
        self._milestones = other._milestones
        own = self._just_before(held)
        others = other._just_before(held)
        self._before = None
        if own and others:
            forecaster = own.forecaster.frozen()
            forecaster.resume(others.forecaster.standing)
            self._before = others._replace(forecaster=forecaster)

    def is_quick_to_redo(self, number: int) -> bool:
        """Whether a change to that step needs no fit. A due refit that saw it is dropped, and so is due again."""
        return number == self.count and self._before is not None and number not in self._forced

    def redone(self, steps: Steps, number: int, seq: int, progress: Progress) -> "Inference":
        """What it would be, had step `number` always been as `steps` now have it. This one is left as it was."""
        withdrawn = steps.count < self.count
        forced = tuple(each - 1 if withdrawn and each >= number else each for each in self._forced)
        before = self._just_before(steps.held) if number == self.count else None
        if before is None or (withdrawn and number in self._forced):
            inference = self._rebuilt(steps, number, forced, seq, progress)
        else:
            inference = self._resumed(before)
            inference._milestones = tuple(each for each in self._milestones if each.number < number)
            if not withdrawn:
                inference.step(steps.held.at(number).record, scored=before.scored, revisable=True)
            for _ in range(self._forced.count(number)):
                inference.refit(steps.held, seq, progress, forced=True)
        inference._forced = forced
        return inference

    def _resumed(self, checkpoint: Checkpoint) -> Self:
        inference = copy.copy(self)
        inference.forecaster = checkpoint.forecaster.frozen()
        inference.monitor = checkpoint.monitor.copy()
        inference._before = None
        inference.refitted_at = None
        return inference

    def _just_before(self, held: HeldSteps) -> Checkpoint | None:
        """The checkpoint from before the last step. After a stretch it is worked out only if it is wanted."""
        before = self._before
        if before and before.forecaster.last_step.seq < self.count - 1:
            replica = self._resumed(before)
            records = [step.record for step in held.between(replica.count + 1, self.count - 1)]
            while records:
                del records[: replica._move(records, scored=before.scored, revisable=False)]
            self._before = Checkpoint(replica.forecaster, replica.monitor, before.scored)
        return self._before

    def _move(self, records: Sequence[Record], *, scored: bool, revisable: bool) -> int:
        """Over a stretch of the first records, or else over one. Returns how many it took."""
        if stretch := self.run(records, NOTHING, scored=scored, revisable=revisable):
            return stretch.length
        self.step(records[0], scored=scored, revisable=revisable)
        return 1

    def _rebuilt(self, steps: Steps, number: int, forced: Sequence[int], seq: int, progress: Progress) -> "Inference":
        held = steps.held
        milestones = tuple(each for each in self._milestones if each.number < number and held.first > 1)
        start = milestones[-1].number if milestones else self._seed_point(steps, number)
        # A stream that never refits has learnt from all its steps, and not only from a window of them.
        as_refit = milestones and any(each.refit_every and not each.all_fixed for each in self.forecaster.plans)
        first = max(start - self.plan.window + 1, held.first) if as_refit else held.first
        share = (start - first + 1) / max(held.count - first + 1, 1)

        def date_of(count: int) -> int:
            return seq if count == held.count else held.at(count).last_seq

        inference = self._refitted_from(steps, first, start, date_of, lambda done: progress(share * done))
        if milestones:
            inference.forecaster.resume(milestones[-1].standing)
            inference.monitor = self.monitor.rewound(milestones[-1].totals)
            inference._milestones = milestones
        inference._replay(steps, forced, date_of, lambda done: progress(share + (1 - share) * done))
        inference.skipped_refits = self.skipped_refits
        progress(1.0)
        return inference

    def _seed_point(self, steps: Steps, number: int) -> int:
        """The step after which to seed again, if step `number` has changed and there is no milestone before it."""
        seeded = steps.count if steps.seeded is None else steps.seeded
        if seeded < steps.held.first - 1:
            # An old stream from format 1, which had no milestones. The weights need some steps to settle.
            seeded = min(number - 1, steps.count - self.plan.milestone_every)
        warmed_up = steps.held.first - 1 + self.plan.steps_needed(0)
        return min(max(seeded, warmed_up), steps.count)

    def _refitted_from(
        self, steps: Steps, first: int, last: int, date_of: Callable[[int], int], progress: Progress
    ) -> "Inference":
        """With the same models, seeded on these steps. With nothing to fit, they are filtered as a history is."""
        records = steps.held.records(first, last)
        if not self.plan.all_fixed:
            return Inference(self.plan, self.forecaster.reseeded(records, date_of(last), last, progress))
        inference = Inference(self.plan, self.forecaster.reseeded([], 0, first - 1, no_progress))
        while inference.count < last:
            done = inference.count + 1 - first
            stretch = records[done : done + LONGEST_STRETCH]
            inference._move(stretch, scored=bool(self.plan.interval), revisable=steps.may_be_revised(records[-1]))
            progress(done / len(records))
        return inference

    def _replay(self, steps: Steps, forced: Sequence[int], date_of: Callable[[int], int], progress: Progress) -> None:
        """Over the rest of the held steps, refitting where the library would have."""
        start = self.count
        records = steps.held.records(start + 1, steps.count)

        def report(_: float = 0.0) -> None:
            progress((self.count - start) / (len(records) + 1))

        while True:
            for _ in range(forced.count(self.count)):
                self.refit(steps.held, date_of(self.count), report, forced=True)
            if self.count == steps.count:
                return
            if self.forecaster.refit_due:
                self.refit(steps.held, date_of(self.count), report, forced=False)
            stop = min(each for each in (*forced, steps.count, self.count + LONGEST_STRETCH) if each > self.count)
            stretch = records[self.count - start : stop - start]
            self._move(stretch, scored=True, revisable=steps.may_be_revised(records[-1]))
            report()

    def to_stored(self, held: HeldSteps) -> tuple[dict[str, Any], Arrays]:
        """Its keys of a snapshot's header, and its arrays."""
        tracker, arrays = _state_to_stored(self.forecaster, self.monitor)
        refits = {"skipped": self.skipped_refits, "error": self.refit_error}
        header = {
            "tracker": tracker,
            "refits": refits | {"forced": self._forced, "at": self.refitted_at},
            "milestones": [(each.number, each.standing) for each in self._milestones],
            "before": None,
        }
        arrays[_MILESTONES] = np.array([each.totals for each in self._milestones], np.float64)
        if before := self._just_before(held):
            tracker, earlier = _state_to_stored(before.forecaster, before.monitor)
            header["before"] = {"tracker": tracker, "scored": before.scored}
            arrays |= prefixed(_BEFORE, earlier)
        return header, arrays

    @classmethod
    def from_stored(cls, plan: Plan, header: Mapping[str, Any], arrays: Arrays) -> Self:
        earlier = taken_from(arrays, _BEFORE)
        totals = arrays.pop(_MILESTONES)
        inference = cls(plan, *_state_from_stored(plan, header["tracker"], arrays))
        if before := header["before"]:
            inference._before = Checkpoint(*_state_from_stored(plan, before["tracker"], earlier), before["scored"])
        inference._milestones = tuple(
            Milestone(count, standing, own) for (count, standing), own in zip(header["milestones"], totals, strict=True)
        )
        inference._forced = tuple(header["refits"]["forced"])
        inference.refitted_at = header["refits"]["at"]
        inference.skipped_refits = header["refits"]["skipped"]
        inference.refit_error = header["refits"]["error"]
        return inference


def _state_to_stored(forecaster: Forecaster, monitor: CalibrationMonitor) -> tuple[dict[str, Any], Arrays]:
    header, arrays = forecaster.to_stored()
    return header, arrays | prefixed(_SCORES, monitor.to_arrays())


def _state_from_stored(plan: Plan, header: dict[str, Any], arrays: Arrays) -> tuple[Forecaster, CalibrationMonitor]:
    monitor = CalibrationMonitor.from_arrays(plan.settings.diagnostics_memory, taken_from(arrays, _SCORES))
    return restore_forecaster(plan, header, arrays), monitor
