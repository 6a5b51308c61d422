"""Finds the step that a correction is about, checks it, and reads the steps back."""

from numbers import Integral

import numpy as np

from tickwise.engine.ingest.held_steps import Step
from tickwise.engine.ingest.steps import Change, Effect, Outcome, Steps
from tickwise.errors import InputError
from tickwise.schema.candles import has_bad_range
from tickwise.schema.corrections import HeldTick, UnknownTickError
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time
from tickwise.schema.validation import shown

_FEWEST_TO_FIT = 2


def read_back(steps: Steps, after: int, limit: int | None) -> list[HeldTick]:
    """The steps that a correction can reach, from the first whose seq is above `after`."""
    _check_count("after", after, least=0)
    if limit is not None:
        _check_count("limit", limit, least=1)
    first = steps.first_in_window
    seqs, _, _ = steps.held.seqs(first)
    # A late tick can overtake a forming bar. Each page has the lowest seqs, so that paging skips nothing.
    places = np.argsort(seqs, kind="stable")
    places = np.sort(places[seqs[places] > min(after, steps.ticks)][:limit])
    if not len(places):
        return []
    found = steps.held.between(first + int(places[0]), first + int(places[-1]))
    return [HeldTick.of(found[place].record, found[place].seq) for place in places - places[0]]


def _check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}: must be a whole number, {least} or more; got {shown(value)}")


def effect_of_correction(steps: Steps, correction: Record) -> Effect:
    """It does nothing if the stream is already as the correction wants. Raises InputError if it does not apply."""
    seq = correction.corrects
    assert seq is not None
    if correction.retracts and steps.is_forming(seq):
        return Effect((), Outcome(corrects=seq))
    unchanged = Effect((), Outcome(corrects=seq), steps.forming, steps.open_bar)
    number = _number_of(steps, seq)
    if number is None:
        if correction.retracts:
            return unchanged
        raise UnknownTickError(f"seq: tick {seq} was retracted, so it cannot be amended")
    if correction.retracts:
        _check_enough_left(steps)
        change = Change(number, None)
    else:
        change = Change(number, _amended(steps, number, correction))
    if not steps.rewrites(change):
        return unchanged
    outcome = Outcome(corrects=seq, bad_candle=has_bad_range(correction))
    # The correction is later than all else that has come of the same bar, and so replaces that too.
    if _is_still_open(steps, steps.held.at(number)):
        return Effect((change,), outcome)
    return Effect((change,), outcome, steps.forming, steps.open_bar)


def changes_anything(steps: Steps, effect: Effect) -> bool:
    return bool(effect.changes) or effect.forming != steps.forming


def _is_still_open(steps: Steps, step: Step) -> bool:
    """Whether the bar that is forming, if any, is this one again."""
    if steps.forming is None:
        return True
    time = step.record.time
    forming = steps.forming.record.time
    if interval := steps.plan.interval:
        return (time or 0) // interval == (forming or 0) // interval
    return time is not None and time == forming and not step.record.late


def _number_of(steps: Steps, seq: int) -> int | None:
    """That of the step which has a version with this seq. None if it was retracted."""
    if not 1 <= seq <= steps.ticks:
        raise UnknownTickError(f"seq: the stream has no tick {seq}; its latest is {steps.ticks}")
    if seq in steps.corrections:
        raise UnknownTickError(f"seq: {seq} is that of a correction; give the seq of the tick itself")
    first = steps.first_in_window
    seqs, firsts, lasts = steps.held.seqs(first)
    retracted = any(low <= seq <= high for low, high in steps.retracted)
    # Two bars of an interval can share a seq, and a retry must not withdraw the second.
    if (seq, seq) in steps.retracted:
        return None
    for found in (seqs == seq, (firsts <= seq) & (seq <= lasts) & (not retracted)):
        if found.any():
            return first + int(np.flatnonzero(found)[-1])
    if retracted:
        return None
    raise UnknownTickError(f"seq: {_why_unknown(steps, seq, seqs[seqs > 0].astype(int).tolist())}")


def _why_unknown(steps: Steps, seq: int, held: list[int]) -> str:
    if held and seq < held[0] and steps.first_in_window > 1:
        return f"tick {seq} is no longer within the stream's window; the oldest that it holds is {held[0]}"
    if steps.plan.interval:
        return f"{seq} names no bar; with an interval only closed bars are corrected, so read them back for their seqs"
    return f"tick {seq} is a forming candle, which has made no step; send its bar again, or retract its latest version"


def _check_enough_left(steps: Steps) -> None:
    if steps.seeded is not None and not steps.plan.all_fixed and len(steps.held) <= _FEWEST_TO_FIT:
        raise InputError("seq: retracting it would leave fewer than two ticks, which a fit needs; amend it instead")


def _amended(steps: Steps, number: int, amendment: Record) -> Step:
    step = steps.held.at(number)
    record = step.record._replace(value=amendment.value, rebase=amendment.rebase, extras=amendment.extras)
    if amendment.time not in (None, record.time):
        _check_new_time(steps, number, amendment.time or 0)
        record = record._replace(time=amendment.time, stamped=False, late=False)
    return step._replace(record=record)


def _check_new_time(steps: Steps, number: int, time: int) -> None:
    step = steps.held.at(number)
    if interval := steps.plan.interval:
        if time // interval != (step.record.time or 0) // interval:
            raise _misplaced(
                time, f"is outside the interval of that bar, whose time is {format_time(step.record.time)}"
            )
        return
    earlier = steps.time_near(number - 1, -1)
    later = steps.time_near(number + 1, 1)
    if later is None and steps.forming and not _is_still_open(steps, step):
        later = steps.forming.record.time
    is_bar = steps.is_bar(step.record)
    if earlier is not None and (time < earlier or (is_bar and time == earlier)):
        raise _misplaced(time, f"does not follow the previous tick's, {format_time(earlier)}")
    if later is not None and (time > later or (is_bar and time == later)):
        raise _misplaced(time, f"does not come before the next tick's, {format_time(later)}")


def _misplaced(time: int, fault: str) -> InputError:
    return InputError(f"time: {format_time(time)} {fault}; leave the time out to keep the one that it has")
