"""When a tracker is due for a refit: after its period, or sooner if its population shows that it needs one."""

import sys
from typing import Any, NamedTuple, Self

from tickwise.engine.tracking.tracker import Tracker
from tickwise.filters.interfaces import RejuvenatingFilter
from tickwise.models.interfaces.likelihood import ExactModel

# A population with a drawn state goes stale quickly. It is watched closely, unless its period is this long or longer.
_SHORT_PERIOD = 200
# A population has drifted if a parameter's sd has fallen to this share of what the further ticks explain.
_NARROWEST = 0.87
_SHORTEST_REST = 10
_REST_AFTER_FAILURE = 50
# The fields, as a snapshot names them.
_STORED_KEYS = ("last_attempt", "anchor", "strained", "failures", "reason")


class _Watch(NamedTuple):
    """How closely a population is watched for drift."""

    every: int
    """Between two checks a stream can run in compiled code. These divide each other, so that members' coincide."""
    furthest: float
    """How many of the fit's sd a parameter's mean may move."""


_CLOSE_WATCH = _Watch(every=5, furthest=0.5)
_USUAL_WATCH = _Watch(every=10, furthest=1.0)


def _fitted(tracker: Tracker) -> int:
    """How many returns its fit had."""
    return tracker.report.observations if tracker.report else 0


def _period(tracker: Tracker) -> int:
    return max(tracker.plan.refit_every, round(tracker.plan.refit_share * _fitted(tracker)))


def _watch(tracker: Tracker) -> _Watch:
    if tracker.plan.refit_every < _SHORT_PERIOD and not isinstance(tracker.plan.model, ExactModel):
        return _CLOSE_WATCH
    return _USUAL_WATCH


class RefitSchedule(NamedTuple):
    """Steps are counted from the stream's start."""

    last_attempt: int = 0
    fitted_moments: list[list[float]] | None = None
    """The mean and sd of each unconstrained parameter, as the fit left them."""
    needs_refit: bool = False
    failures: int = 0
    """Since the last fit that was adopted."""
    reason: str | None = None

    @classmethod
    def after_fit(cls, tracker: Tracker) -> Self:
        moments = tracker.filter.parameter_moments(tracker.population)
        return cls(tracker.last_step.seq, None if moments is None else moments.tolist())

    def after_failure(self, tracker: Tracker, reason: str) -> Self:
        return self._replace(last_attempt=tracker.last_step.seq, failures=self.failures + 1, reason=reason)

    def after_step(self, tracker: Tracker, *, troubled: bool, major: bool) -> Self:
        """`troubled` is whether the filter fell short of the step, and `major` whether forecasts lean on it.

        A major model needs a refit after trouble, after drift, or after more steps than its fit had. A minor one
        needs it only after twice as many, since its errors hardly move the forecast.
        """
        if not self._checks(tracker) or not (troubled or tracker.last_step.seq % _watch(tracker).every == 0):
            return self
        if troubled and major:
            return self._replace(needs_refit=True)
        if self._since(tracker) < self._rest(tracker):
            return self
        fitted = _fitted(tracker)
        outgrown = self._since(tracker) > fitted * (1 if major else 2) + _SHORTEST_REST
        is_short = 2 * fitted < tracker.plan.window
        return self._replace(needs_refit=(outgrown and is_short) or (major and self._has_drifted(tracker, fitted)))

    def _checks(self, tracker: Tracker) -> bool:
        refits = tracker.report is not None and tracker.plan.refit_every > 0
        return refits and not self.needs_refit and not isinstance(tracker.filter, RejuvenatingFilter)

    def steps_unchanged(self, tracker: Tracker) -> int:
        """For how many ordinary steps nothing here can change, until the last of them has been taken."""
        period = _period(tracker)
        if tracker.report is None or not period:
            return sys.maxsize
        since = self._since(tracker)
        waits = [period - since % period, self._wait(tracker) - since]
        if self._checks(tracker):
            rest = max(self._rest(tracker) - since, 1)
            waits.append(rest + -(tracker.last_step.seq + rest) % _watch(tracker).every)
        return min(wait for wait in waits if wait > 0)

    def _has_drifted(self, tracker: Tracker, fitted: int) -> bool:
        moments = tracker.filter.parameter_moments(tracker.population)
        if moments is None or self.fitted_moments is None:
            return False
        growth = 1 + self._since(tracker) / max(fitted, 1)
        return any(
            abs(mean - centre) > _watch(tracker).furthest * width or sd * growth**0.5 < _NARROWEST * width
            for (mean, sd), (centre, width) in zip(moments.tolist(), self.fitted_moments, strict=True)
        )

    def refit_is_due(self, tracker: Tracker) -> bool:
        return tracker.report is not None and 0 < self._wait(tracker) <= self._since(tracker)

    def _wait(self, tracker: Tracker) -> int:
        """From the last attempt to the next. 0 is for ever."""
        period = _period(tracker)
        return min(self._backed_off(self._rest(tracker)), period) if self.needs_refit else period

    def _rest(self, tracker: Tracker) -> int:
        if _watch(tracker) is _CLOSE_WATCH:
            return _SHORTEST_REST
        return max(tracker.plan.model.rest_before_refit(tracker.plan.refit_every), _SHORTEST_REST)

    def rejuvenation_is_due(self, tracker: Tracker) -> bool:
        if self.failures and self._since(tracker) < self._backed_off(_REST_AFTER_FAILURE) // 2:
            return False
        return isinstance(tracker.filter, RejuvenatingFilter) and tracker.filter.wants_rejuvenation(tracker.population)

    def skipped(self, tracker: Tracker) -> int:
        """How many refits fell due while an earlier one was still awaited."""
        period = _period(tracker)
        return max((self._since(tracker) - 1) // period - 1, 0) if period and tracker.report else 0

    def _since(self, tracker: Tracker) -> int:
        return tracker.last_step.seq - self.last_attempt

    def _backed_off(self, rest: int) -> int:
        return rest * 2 ** min(self.failures, 20)

    @property
    def warnings(self) -> list[str]:
        return [f"the last refit failed, so the earlier fit is still in use: {self.reason}"] if self.reason else []

    def to_stored(self) -> dict[str, Any]:
        return dict(zip(_STORED_KEYS, self, strict=True))

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls._make(stored[key] for key in _STORED_KEYS)
