"""What the append script must know of the end of a log, worked out by the engine: for a history, or a correction."""

from tickwise.engine.ingest.corrections import changes_anything, effect_of_correction
from tickwise.engine.ingest.effects import effect_of, take
from tickwise.engine.ingest.steps import Steps
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND
from tickwise.store.scripts.stream import CheckedCorrection


def last_bar_of(steps: Steps) -> str:
    """The letters that `warm_up.lua` describes. It is empty after the seed, when nothing is counted."""
    if steps.seeded is not None or steps.latest_time is None:
        return ""
    return "f" * _is_forming(steps) + "r" * _would_revise(steps, closed=True) + "b" * _would_revise(steps, closed=None)


def _is_forming(steps: Steps) -> bool:
    """Without an interval, a candle that has no time of its own is replaced by the next tick, and never closed."""
    if steps.forming is None:
        return False
    tick = steps.forming.record
    return bool(steps.plan.interval) or (tick.time is not None and not tick.stamped)


def _would_revise(steps: Steps, closed: bool | None) -> bool:
    changes = effect_of(steps, Record(1.0, steps.latest_time, closed=closed)).changes
    return any(change.number <= steps.count for change in changes)


def check_correction(steps: Steps, correction: Record) -> CheckedCorrection | None:
    """None if it would change nothing. Raises InputError if it does not apply to these `steps`."""
    if not changes_anything(steps, effect_of_correction(steps, correction)):
        return None
    after = steps.copy()
    take(after, correction)
    latest = after.latest_time
    last_bar = last_bar_of(after)
    seconds, nanoseconds = ("", "") if latest is None else divmod(latest, SECOND)
    return CheckedCorrection(
        seq=steps.ticks,
        moves_end=int(latest != steps.latest_time or last_bar != last_bar_of(steps)),
        seconds=seconds,
        nanoseconds=nanoseconds,
        last_bar=last_bar,
        more_needed=steps.count - after.count,
        status="warming" if steps.seeded is None else "live",
    )
