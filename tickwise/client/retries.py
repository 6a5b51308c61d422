"""Which failures are worth another try, and for how long."""

import asyncio
import logging
import random
import time
from collections.abc import Mapping
from typing import Any

from tickwise.errors import (
    FutureTickError,
    InputError,
    LateTickError,
    ServiceError,
    TickwiseError,
    TooLargeError,
)
from tickwise.schema.corrections import UnknownTickError

logger = logging.getLogger("tickwise.client")

_OWN_CLASSES = {
    each.code: each for each in (InputError, LateTickError, FutureTickError, TooLargeError, UnknownTickError)
}
_PASSING = frozenset({"store_unavailable", "store_full", "no_worker", "backlog_full", "out_of_order"})
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


class PassingError(Exception):
    """The same request may succeed later."""


def refusal(problem: Mapping[str, Any]) -> TickwiseError | PassingError:
    code, detail = problem["code"], problem["detail"]
    if code in _PASSING:
        return PassingError(detail)
    return _OWN_CLASSES[code](detail) if code in _OWN_CLASSES else ServiceError(detail, code)


class Patience:
    """It is counted from the first failure in a row."""

    def __init__(self, url: str, seconds: float) -> None:
        self._url = url
        self.seconds = seconds
        self.reset()

    def reset(self) -> None:
        self._since: float | None = None
        self._pause = _FIRST_PAUSE

    @property
    def spent(self) -> bool:
        return self.seconds <= (0 if self._since is None else time.monotonic() - self._since)

    async def wait(self, reason: object) -> None:
        if self.spent:
            raise ServiceError(f"no service is ready at {self._url}: {reason}", "unavailable")
        if self._since is None:
            self._since = time.monotonic()
            logger.warning("no service is ready at %s (%s); trying again", self._url, reason)
        # The jitter keeps many clients from coming back at one instant.
        await asyncio.sleep(self._pause * random.SystemRandom().uniform(0.5, 1))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
