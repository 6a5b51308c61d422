"""The steps that a stream's ticks have made, and the bar that is still forming.

A tick moves them in two stages. `effects.effect_of` says what it would do, and changes nothing. Whoever drives the
filter then makes each `Change` with `change`, and ends the tick with `finish`.
"""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from tickwise.engine.ingest.bar_length import REPEATED_TIMES, bar_but_for_repeats, infer_bar
from tickwise.engine.ingest.bars import OpenBar
from tickwise.engine.ingest.held_steps import Columns, HeldSteps, Step
from tickwise.engine.spec.plan import Plan
from tickwise.schema.candles import has_bad_range
from tickwise.schema.spec import NO_BAR
from tickwise.schema.tick import Record
from tickwise.schema.times import parse_duration

_length_of = functools.lru_cache(64)(parse_duration)


class Change(NamedTuple):
    number: int
    """The step's place in the stream. If that is taken, it replaces the step there."""
    step: Step | None
    """None withdraws it."""


class Outcome(NamedTuple):
    """What a tick's answer says of the tick itself. Its fields' names are keys of a snapshot."""

    stepped: bool | None = None
    revises: int | None = None
    corrects: int | None = None
    bad_candle: bool = False
    failure: str | None = None
    """Why it took a seq and was not applied."""
    too_soon: bool = False
    """True if it began a new bar well within the last one's length."""


class Effect(NamedTuple):
    """What a tick would do."""

    changes: tuple[Change, ...]
    """In order. There are two if it closes the forming bar and is itself closed."""
    outcome: Outcome
    forming: Step | None = None
    open_bar: OpenBar | None = None


class Steps:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.ticks = 0
        self.held = HeldSteps()
        self.bar = NO_BAR if plan.interval else plan.settings.bar
        """None until the seed has inferred it."""
        self._likely_bar: str | None = None
        """The one that the seed would have inferred, had no time repeated."""
        self.seeded: int | None = None
        """How many steps the seed had. Until there is one, all are held, since it sees them all."""
        self.forming: Step | None = None
        """The latest version of a bar that has yet to close. With an interval, that bar's latest tick."""
        self.open_bar: OpenBar | None = None
        """With an interval, what the ticks of the latest one add up to."""
        self.outcome = Outcome(False if plan.interval else None)
        self.corrections: tuple[int, ...] = ()
        """The seqs that the latest corrections took."""
        self.retracted: tuple[tuple[int, int], ...] = ()
        """The span of seqs of each of the latest steps to be withdrawn."""

    def copy(self) -> Self:
        steps = copy.copy(self)
        steps.held = self.held.copy()
        return steps

    @property
    def count(self) -> int:
        return self.held.count

    @property
    def first_in_window(self) -> int:
        """The number of the oldest step that a correction can reach."""
        return max(self.count - self.plan.window + 1, self.held.first)

    @property
    def latest_time(self) -> int | None:
        """What the next tick must not be older than."""
        forming = self.forming.record.time if self.forming else None
        times = [forming, self.time_near(self.count, -1)]
        return max((time for time in times if time is not None), default=None)

    def time_near(self, number: int, direction: int) -> int | None:
        """That of the first step to have one, going back (-1) or forward (1) from this number."""
        if not self.held.first <= number <= self.count:
            return None
        if (time := self.held.at(number).record.time) is not None:
            return time
        steps = self.held.between(number, self.count) if direction > 0 else self.held.between(0, number)[::-1]
        return next((step.record.time for step in steps if step.record.time is not None), None)

    def is_bar(self, record: Record) -> bool:
        """Whether a tick with the same time would be another version of it.

        A tick that says whether it is `closed` is a bar even where none was inferred.
        """
        if self.plan.settings.bar == NO_BAR:
            return False
        return record.closed is not None or self.bar not in (None, NO_BAR)

    def is_too_soon(self, previous: Record, record: Record) -> bool:
        """For two successive bars. A session's last bar may be cut short, but seldom to under a half."""
        if self.bar is None or self.bar == NO_BAR or record.time is None or previous.time is None:
            return False
        return not (record.stamped or previous.stamped) and 2 * (record.time - previous.time) < _length_of(self.bar)

    def may_be_revised(self, step: Record) -> bool:
        if self.plan.interval:
            return step.closed is True
        return self.bar is None or self.is_bar(step)

    def rewrites(self, change: Change) -> bool:
        """Whether it alters a step that has been taken. A resent candle does not."""
        if change.number > self.count:
            return False
        return change.step is None or _content(change.step.record) != _content(self.held.at(change.number).record)

    def change(self, change: Change) -> None:
        if change.step and change.number > self.count:
            self._append(change.step)
            return
        if change.step is None:
            self._withdraw(change.number)
        self.held.replace(*change)

    def _append(self, step: Step) -> None:
        self.held.append(step)
        if self.seeded is not None:
            self.held.keep_last(self.plan.steps_held)

    def _withdraw(self, number: int) -> None:
        self._note_retracted(self.held.at(number))
        if self.seeded is not None and number <= self.seeded:
            self.seeded -= 1

    def _note_retracted(self, step: Step) -> None:
        self.retracted = (*self.retracted, (step.first_seq, step.last_seq))[-self.plan.window :]

    def is_forming(self, seq: int | None) -> bool:
        """Whether that tick is the latest version of a candle that has yet to close."""
        return self.forming is not None and not self.plan.interval and seq == self.forming.last_seq

    def finish(self, effect: Effect, record: Record) -> None:
        """Ends the tick, once its changes are made."""
        self.ticks += 1
        self.outcome = effect.outcome
        if self.forming and self.is_forming(record.corrects) and effect.forming is None:
            self._note_retracted(self.forming)
        self.forming = effect.forming
        self.open_bar = effect.open_bar
        if record.corrects is not None:
            self.corrections = (*self.corrections, self.ticks)[-self.plan.window :]

    def take_ordinary(self, records: Sequence[Record]) -> None:
        """Ticks that `effects.count_ordinary` has passed."""
        for seq, record in enumerate(records, self.ticks + 1):
            self._append(Step(record, seq, seq, seq))
        self.ticks += len(records)
        self.outcome = Outcome(records[-1].closed, bad_candle=has_bad_range(records[-1]))

    def note_seed(self) -> None:
        """The steps so far are the seed's."""
        self.seeded = self.count
        if self.bar is None:
            records = [step.record for step in self.held.between(1, self.count)]
            is_for_raw_ticks = any(member.continuous_time for member in self.plan.members)
            self.bar = infer_bar(records, takes_short=not is_for_raw_ticks)
            self._likely_bar = bar_but_for_repeats(records)

    @property
    def warnings(self) -> list[str]:
        return [REPEATED_TIMES.format(self._likely_bar)] if self._likely_bar else []

    def to_stored(self) -> tuple[dict[str, Any], Columns]:
        forming = self.forming and (self.forming.record._replace(id=None)._asdict(), *self.forming[1:])
        header = {
            "ticks": self.ticks,
            "count": self.count,
            "bar": self.bar,
            "likely_bar": self._likely_bar,
            "seeded": self.seeded,
            "forming": forming,
            "open_bar": self.open_bar and self.open_bar.to_stored(),
            "outcome": self.outcome._asdict(),
            "corrections": self.corrections,
            "retracted": self.retracted,
        }
        return header, self.held.to_arrays()

    @classmethod
    def from_stored(cls, plan: Plan, header: Mapping[str, Any], columns: Columns) -> Self:
        steps = cls(plan)
        steps.ticks = header["ticks"]
        steps.held = HeldSteps.from_arrays(header["count"], columns)
        steps.bar = header["bar"]
        steps._likely_bar = header["likely_bar"]
        steps.seeded = header["seeded"]
        if header["forming"]:
            record, *seqs = header["forming"]
            steps.forming = Step(Record(**record), *seqs)
        steps.open_bar = header["open_bar"] and OpenBar.from_stored(header["open_bar"], plan.settings.input)
        steps.outcome = Outcome(**header["outcome"])
        steps.corrections = tuple(header["corrections"])
        steps.retracted = tuple((first, last) for first, last in header["retracted"])
        return steps


def _content(record: Record) -> tuple[Any, ...]:
    """All of a step that a model can see."""
    return record.value, record.time, record.rebase, record.extras
