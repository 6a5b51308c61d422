"""When a population is due for a refit: after its period, or sooner if it shows signs of strain."""

from typing import NamedTuple

from tickwise.numerics.jit import Doubles

CHECK_EVERY = 10
# A population has drifted if a parameter's mean has moved this many of the fit's sd, or if its sd has fallen to this
# share of what the further ticks explain.
_FURTHEST, _NARROWEST = 1.0, 0.87
# An early refit waits for at least this share of the period, and this many steps, since the last attempt.
_REST_SHARE, _SHORTEST_REST = 0.2, 10
_REST_AFTER_FAILURE = 50


class Schedule(NamedTuple):
    """Steps are counted from the stream's start."""

    last_attempt: int = 0
    anchor: list[list[float]] | None = None
    """The mean and sd of each unconstrained parameter, as the fit left them."""
    strained: bool = False
    failures: int = 0
    """Since the last fit that was adopted."""
    reason: str | None = None

    def is_due(self, count: int, period: int, quick: bool) -> bool:
        rest = max(0 if quick else int(period * _REST_SHARE), _SHORTEST_REST) if self.strained else period
        return period > 0 and count - self.last_attempt >= min(self._backed_off(rest), period)

    def may_rejuvenate(self, count: int) -> bool:
        return not self.failures or count - self.last_attempt >= self._backed_off(_REST_AFTER_FAILURE) // 2

    def _backed_off(self, rest: int) -> int:
        return rest * 2 ** min(self.failures, 20)

    def skipped(self, count: int, period: int) -> int:
        """How many refits fell due while an earlier one was still awaited."""
        return max((count - self.last_attempt - 1) // period - 1, 0) if period else 0

    def after_failure(self, count: int, reason: str) -> "Schedule":
        return self._replace(last_attempt=count, failures=self.failures + 1, reason=reason)

    def has_drifted(self, moments: Doubles | None, growth: float) -> bool:
        """`growth` is the steps that the population has seen, over those that its fit saw."""
        if moments is None or self.anchor is None:
            return False
        return any(
            abs(mean - fitted) > _FURTHEST * width or sd * growth**0.5 < _NARROWEST * width
            for (mean, sd), (fitted, width) in zip(moments.tolist(), self.anchor, strict=True)
        )

    @property
    def warnings(self) -> list[str]:
        return [f"the last refit failed, so the earlier fit is still in use: {self.reason}"] if self.reason else []
