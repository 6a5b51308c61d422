"""How the size of an intraday bar's return depends on the time of day, and on whether the market was closed before it.

A bar is placed by the time of the bar before, so that a forecast knows the place of the bar that it is for.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from tickwise.engine.ingest.market_clock import find_zone, local_time, local_times
from tickwise.numerics.jit import Doubles
from tickwise.schema.times import SECOND

_HOUR = 3600
_DAY = 86_400
_WEEK = 7 * 86_400
_SHORTEST_SLOT = 900
_FEWEST_DAYS = 3
# A gap is a closure if it is longer than this many bars, and than this many seconds.
_CLOSURE_BARS, _CLOSURE_SECONDS = 3, 7200
# Until a few closures have been seen, the move over one is taken to be this many times a usual one.
_USUAL_CLOSURE, _CLOSURE_BELIEF = 2.0, 2
_LARGEST_SIZE = 6.0


@dataclass(frozen=True)
class Season:
    """Times are in seconds, and factors multiply a return."""

    bar: int
    factors: list[float]
    """For equal slots of the day."""
    after_closure: float
    closures: list[list[int]]
    """Those to expect: the period, the last bar's time within it, and the gap."""
    zone: str | None = None
    """Whose clock it keeps to, if not UTC's."""

    def factor(self, earlier: int | None, later: int | None) -> float:
        """For a return between these times, in nanoseconds. One that is not known is taken to be as expected."""
        if earlier is None:
            return 1.0
        start = self._floor(earlier)
        return self._factor(start, self._next_gap(start) if later is None else self._floor(later) - start)

    def factors_over(self, spans: Doubles) -> Doubles:
        """`factor` for each row of two times, in whole seconds. NaN is one that is not known."""
        if np.isnan(spans).any():
            times = [[None if math.isnan(each) else int(each) * SECOND for each in span] for span in spans.tolist()]
            return np.array([self.factor(*span) for span in times])
        starts, ends = (local_times(spans.astype(np.int64), self.zone) // self.bar * self.bar).T
        by_slot = np.take(self.factors, starts % _DAY * len(self.factors) // _DAY)
        return np.where(ends - starts > _longest_open(self.bar), self.after_closure, by_slot)

    def ahead(self, time: int | None, steps: int) -> list[float]:
        start = self._floor(time or 0)
        factors = []
        for _ in range(steps):
            gap = self._next_gap(start)
            factors.append(1.0 if time is None else self._factor(start, gap))
            start += gap
        return factors

    def _factor(self, start: int, gap: int) -> float:
        closed = gap > _longest_open(self.bar)
        return self.after_closure if closed else self.factors[start % _DAY * len(self.factors) // _DAY]

    def _next_gap(self, start: int) -> int:
        return next((gap for period, place, gap in self.closures if start % period == place), self.bar)

    def _floor(self, time: int) -> int:
        return local_time(time // SECOND, self.zone) // self.bar * self.bar


def _longest_open(bar: int) -> int:
    return max(_CLOSURE_BARS * bar, _CLOSURE_SECONDS)


def find_season(spans: Doubles, returns: Doubles, interval: int | None, *, refined: bool = False) -> Season | None:
    """`spans` has each return's two times in seconds. None unless they are of intraday bars over several days.

    Only the sizes of the `returns` count, so other sizes may stand in for them. A `refined` pattern follows the
    market's changes of clock, if its openings show any, and measures each size against exactly two days of bars. The
    other is kept so that streams of closes go on giving the numbers that they gave.
    """
    if np.isnan(spans).any() or not returns.any():
        return None
    times = spans.astype(np.int64)
    bar = max(interval // SECOND if interval else int(np.median(np.diff(times))), 1)
    zone = _zone_of(times // bar * bar, bar) if refined else None
    starts, ends = (local_times(times, zone) // bar * bar).T
    bars_by_day = np.unique(starts // _DAY, return_counts=True)[1]
    if bar > _DAY // 3 or len(bars_by_day) <= _FEWEST_DAYS:
        return None
    closed = ends - starts > _longest_open(bar)
    count = _DAY // max(bar, _SHORTEST_SLOT)
    if closed.mean() > 0.5:
        return None
    width = 2 * int(np.median(bars_by_day)) if refined else 2 * len(starts) // len(bars_by_day)
    sizes = _relative_sizes(returns, closed, width)
    factors = _slot_factors(np.minimum(sizes[~closed], _LARGEST_SIZE), starts[~closed] % _DAY * count // _DAY, count)
    after = (sizes[closed].sum() + _CLOSURE_BELIEF * _USUAL_CLOSURE) / (closed.sum() + _CLOSURE_BELIEF)
    return Season(bar, factors.tolist(), float(min(after, 100)), _expected_closures(starts, ends, closed), zone)


def _zone_of(times: np.ndarray, bar: int) -> str | None:
    """None for a bar whose edges would not stay in place when the clock moves by an hour."""
    starts, ends = times.T
    return None if _HOUR % bar else find_zone(ends[ends - starts > _longest_open(bar)])


def _relative_sizes(returns: Doubles, closed: np.ndarray, width: int) -> Doubles:
    """Over the mean size of the bars around them, so that one wild day does not set the pattern."""
    sizes = np.abs(returns)
    usual = uniform_filter1d(sizes * ~closed, width) / np.maximum(uniform_filter1d(1.0 * ~closed, width), 1e-9)
    return sizes / np.maximum(usual, 0.05 * sizes.mean())


def _slot_factors(sizes: Doubles, slots: np.ndarray, count: int) -> Doubles:
    """Each slot's mean, shrunk on a log scale by as much of their spread as noise explains."""
    counts = np.bincount(slots, minlength=count)
    seen = counts > 0
    mean = max(sizes.mean(), 1e-9)
    means = (np.bincount(slots, sizes, count) + mean) / (counts + 1)
    logs = np.log(means / mean)
    noises = np.mean((sizes / means[slots] - 1) ** 2) / np.maximum(counts, 1)
    spread = max(float(np.average(logs[seen] ** 2 - noises[seen], weights=counts[seen])), 0.0)
    return np.exp(logs * spread / (spread + noises + math.ulp(1.0)))


def _expected_closures(starts: np.ndarray, ends: np.ndarray, closed: np.ndarray) -> list[list[int]]:
    """From the last week. One that followed its time of day more often than not is daily, and any other weekly."""
    recent = starts >= starts[-1] - _WEEK
    expected = {}
    for start, end in zip(starts[recent & closed].tolist(), ends[recent & closed].tolist(), strict=True):
        daily = closed[recent & (starts % _DAY == start % _DAY)].mean() > 0.5
        period = _DAY if daily else _WEEK
        expected[period, start % period] = (end - start) % _DAY or _DAY if daily else end - start
    return [[*key, gap] for key, gap in expected.items()]
