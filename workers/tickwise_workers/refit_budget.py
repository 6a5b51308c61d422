"""Holds a job process's refits to a share of one processor."""

import time

DEFAULT_SHARE = 0.5
# Unused time is saved up for this long, so that the refits of a few streams can follow each other at once.
_SAVED_SECONDS = 60.0


class RefitBudget:
    def __init__(self, share: float) -> None:
        """`share` is the part of one processor's time that refits may take."""
        self._share = share
        self._seconds = share * _SAVED_SECONDS
        self._when = time.monotonic()

    def spend(self, seconds: float) -> None:
        """Takes `seconds` of the processor's time off the budget."""
        now = time.monotonic()
        earned = self._share * (now - self._when)
        self._seconds = min(self._seconds + earned - seconds, self._share * _SAVED_SECONDS)
        self._when = now

    @property
    def allows_more(self) -> bool:
        self.spend(0.0)
        return self._seconds > 0
