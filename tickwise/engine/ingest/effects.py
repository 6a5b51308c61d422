"""What a tick does to a stream's steps: it makes one, revises the last, or leaves a bar forming."""

from collections.abc import Iterable, Sequence

from tickwise.engine.ingest.bars import OpenBar, closes
from tickwise.engine.ingest.corrections import effect_of_correction
from tickwise.engine.ingest.held_steps import Step
from tickwise.engine.ingest.steps import Change, Effect, Outcome, Steps
from tickwise.engine.spec.plan import Plan
from tickwise.errors import InputError
from tickwise.schema.candles import has_bad_range
from tickwise.schema.tick import Record


def effect_of(steps: Steps, record: Record) -> Effect:
    """This changes nothing. A correction that does not apply has no effect, since it may be in the log already."""
    if record.corrects is not None:
        try:
            return effect_of_correction(steps, record)
        except InputError as error:
            return Effect((), Outcome(False, failure=str(error)), steps.forming, steps.open_bar)
    if steps.plan.interval:
        return _effect_in_interval(steps, record, steps.plan.interval)
    return _effect_of_tick(steps, record)


def take(steps: Steps, record: Record) -> Effect:
    """For steps that no filter follows."""
    effect = effect_of(steps, record)
    for change in effect.changes:
        steps.change(change)
    steps.finish(effect, record)
    return effect


def steps_of(plan: Plan, records: Iterable[Record]) -> list[Step]:
    """All that these ticks make, as a seed would see them."""
    steps = Steps(plan)
    for record in records:
        take(steps, record)
    return steps.held.between(1, steps.count)


def count_ordinary(steps: Steps, records: Sequence[Record]) -> int:
    """How many of the first records each make one new step and do nothing else. They all say the same of `closed`."""
    if steps.plan.interval or steps.forming or not records or records[0].closed is False:
        return 0
    last = steps.held.last
    previous = last.record if last else Record(None)
    for place, record in enumerate(records):
        if record.corrects is not None or record.closed is not records[0].closed:
            return place
        if record.time == previous.time and _is_of_own_time(record) and _either_is_bar(steps, previous, record):
            return place
        if steps.is_too_soon(previous, record):
            return place
        previous = record
    return len(records)


def _effect_of_tick(steps: Steps, tick: Record) -> Effect:
    version = Step.of(tick, steps.ticks + 1)
    forming = steps.forming
    changes: tuple[Change, ...] = ()
    if forming and not tick.late:
        if _is_version_of(forming.record, tick):
            version = version._replace(first_seq=forming.first_seq)
        else:
            changes = (_closing(steps, forming),)
        forming = None
    if tick.closed is not False:
        changes += (Change(max(changes[0].number, steps.count) + 1, version) if changes else _closing(steps, version),)
    elif not tick.late and (changes or not _is_stale(steps, tick)):
        forming = version
    stepped = None if tick.closed is None else bool(changes)
    outcome = _outcome(steps, tick, changes, stepped)
    if outcome.revises is None and _begins_too_soon(steps, tick):
        outcome = outcome._replace(too_soon=True)
    return Effect(changes, outcome, forming)


def _begins_too_soon(steps: Steps, tick: Record) -> bool:
    latest = steps.forming or steps.held.last
    if latest is None:
        return False
    # A late tick has been given the last one's time, and is dropped if it is still forming.
    begins = tick.closed is not False if tick.late else tick.time != latest.record.time
    return begins and steps.is_too_soon(latest.record, tick)


def _outcome(steps: Steps, tick: Record, changes: Sequence[Change], stepped: bool | None) -> Outcome:
    revised = changes[-1].step if changes and changes[-1].number <= steps.count else None
    return Outcome(stepped, revised.seq if revised else None, bad_candle=has_bad_range(tick))


def _is_of_own_time(record: Record) -> bool:
    return record.time is not None and not record.stamped and not record.late


def _either_is_bar(steps: Steps, earlier: Record, later: Record) -> bool:
    return steps.is_bar(earlier) or steps.is_bar(later)


def _is_version_of(forming: Record, tick: Record) -> bool:
    """With no time, nothing can show that a forming bar has ended, so the next tick is taken to be the same bar."""
    return not _is_of_own_time(forming) or (_is_of_own_time(tick) and tick.time == forming.time)


def _is_stale(steps: Steps, forming: Record) -> bool:
    """Whether its bar has been said to be closed, so that it is an old message that has come again."""
    number = _revised_by(steps, forming)
    return number is not None and steps.held.at(number).record.closed is True


def _closing(steps: Steps, version: Step) -> Change:
    """This version of a bar becomes a step: a new one, or the one that it revises."""
    number = _revised_by(steps, version.record)
    if version.record.closed is False:
        # Only the next bar's first tick closes a forming version, and after that tick there can be no other.
        version = version._replace(record=version.record._replace(closed=True))
    if number is None:
        return Change(steps.count + 1, version)
    return Change(number, steps.held.at(number)._replace(record=version.record, last_seq=version.last_seq))


def _revised_by(steps: Steps, tick: Record) -> int | None:
    """The number of the bar that has this tick's time. Late ticks since then have it too, but only by default."""
    last = steps.held.last
    if last is None or last.record.time != tick.time or not _is_of_own_time(tick):
        return None
    if not _either_is_bar(steps, last.record, tick):
        return None
    for number in range(steps.count, steps.first_in_window - 1, -1):
        record = steps.held.at(number).record
        if not record.late:
            return number if record.time == tick.time and not record.stamped else None
    return None


def _effect_in_interval(steps: Steps, tick: Record, interval: int) -> Effect:
    seq = steps.ticks + 1
    bar = _bar_before(steps, tick)
    ended = None
    if bar and closes(interval, bar, tick):
        ended = bar if steps.forming else None
        bar = None
    bar = bar or _reopened(steps, tick, interval)
    if not _may_come_again(tick):
        bar = bar.extended(tick, steps.plan.settings.input)
    at_once = tick.closed is True and not tick.late
    changes = []
    if ended:
        changes.append(_closing_interval(steps, ended.finished(), _seq_of_ended(steps) if at_once else seq, interval))
    if at_once:
        change = _closing_interval(steps, bar.finished()._replace(closed=True), seq, interval)
        changes.append(change._replace(number=changes[0].number + 1) if changes else change)
    forming = None if at_once else Step.of(tick, seq)
    return Effect(tuple(changes), _outcome(steps, tick, changes, bool(changes)), forming, bar)


def _may_come_again(tick: Record) -> bool:
    """A shorter candle joins its bar only after its last version, or its volume would double."""
    return tick.closed is not True and "high" in tick.extras


def _bar_before(steps: Steps, tick: Record) -> OpenBar | None:
    """All that the open bar has, apart from an earlier version of this tick."""
    waiting = steps.forming.record if steps.forming else None
    if steps.open_bar is None or waiting is None or not _may_come_again(waiting):
        return steps.open_bar
    if tick.time == waiting.time and not tick.late:
        return steps.open_bar._replace(time=tick.time)
    return steps.open_bar.extended(waiting, steps.plan.settings.input)


def _reopened(steps: Steps, tick: Record, interval: int) -> OpenBar:
    """The bar that a tick starts from. After a correction, its interval may be that of the last closed bar."""
    last = steps.held.last
    if last and _share_interval(last.record, tick, interval):
        return OpenBar().extended(last.record, steps.plan.settings.input)
    return OpenBar()


def _share_interval(one: Record, other: Record, interval: int) -> bool:
    return (one.time or 0) // interval == (other.time or 0) // interval


def _closing_interval(steps: Steps, bar: Record, seq: int, interval: int) -> Change:
    """An interval has one bar, so ticks that come after `closed: true` revise it."""
    last = steps.held.last
    if last and _share_interval(last.record, bar, interval):
        return Change(steps.count, last._replace(record=bar))
    return Change(steps.count + 1, Step.of(bar, seq))


def _seq_of_ended(steps: Steps) -> int:
    """When one tick closes two bars, the earlier takes its own last tick's seq, unless that names a bar already."""
    assert steps.forming is not None
    last = steps.held.last
    return steps.ticks + 1 if last and last.seq == steps.forming.seq else steps.forming.seq
