"""Tells from a history's times whether each of its ticks is a bar, and how long."""

import itertools
from collections import Counter
from collections.abc import Sequence

from tickwise.schema.spec import NO_BAR
from tickwise.schema.tick import Record
from tickwise.schema.times import MILLISECOND, SECOND

REPEATED_TIMES = (
    "times repeat in the history, so every tick counts as a new bar. If those are versions of one candle, create the "
    'stream with bar: "{}"; if they are separate ticks, with bar: "none"'
)

_MINUTE = 60 * SECOND
_DAY = 86_400 * SECOND
_LONGEST = 366 * _DAY
_UNITS = {"d": _DAY, "h": 3600 * SECOND, "m": _MINUTE, "s": SECOND, "ms": MILLISECOND}
_LATEST_STEPS = 1000
# Closures, holidays, clock changes and quiet spells with no bar make the other gaps.
_LEAST_SHARE = 1 / 3
# Raw ticks that are stamped to the second often have gaps of one second, so short bars must be more regular.
_LEAST_SHARE_OF_SHORT = 0.9
_FEWEST_SHORT = 9
# A session's last bar may be cut short, but seldom to under a half.
_MOST_CUT_SHORT = 0.2


def infer_bar(steps: Sequence[Record], *, takes_short: bool = True) -> str:
    """The usual gap, such as `1h`, if the times are regular and never repeat. Otherwise `none`.

    Without `takes_short`, gaps of under a minute are those of raw ticks, however regular they are.
    """
    times = [step.time for step in steps if step.time is not None and not step.stamped]
    gaps = [later - earlier for earlier, later in itertools.pairwise(times)]
    if len(times) < len(steps) or len(gaps) < 2 or min(gaps) <= 0:
        return NO_BAR
    gaps = list(map(_by_the_calendar, gaps[-_LATEST_STEPS:]))
    counts = Counter(gaps)
    bar = max(sorted(counts), key=counts.__getitem__)
    if (bar < _MINUTE and not takes_short) or bar % MILLISECOND or bar > _LONGEST or not _is_regular(gaps, bar):
        return NO_BAR
    return next(f"{bar // length}{unit}" for unit, length in _UNITS.items() if bar % length == 0)


def bar_but_for_repeats(steps: Sequence[Record]) -> str | None:
    """The bar that would be inferred if each time came once. Raw ticks share seconds, so it is a minute or more."""
    on_time = [step for step in steps if not step.late]
    distinct = list({step.time: step for step in on_time}.values())
    bar = infer_bar(distinct, takes_short=False) if len(distinct) < len(on_time) else NO_BAR
    return None if bar == NO_BAR else bar


def _by_the_calendar(gap: int) -> int:
    """Months differ in length, and count as 30 days."""
    return 30 * _DAY if 27 * _DAY < gap < 34 * _DAY else gap


def _is_regular(gaps: list[int], bar: int) -> bool:
    usual = gaps.count(bar)
    if bar < _MINUTE:
        return usual >= max(_LEAST_SHARE_OF_SHORT * len(gaps), _FEWEST_SHORT) and min(gaps) == bar
    cut_short = sum(2 * gap < bar for gap in gaps)
    return usual >= max(_LEAST_SHARE * len(gaps), 2) and cut_short <= _MOST_CUT_SHORT * len(gaps)
