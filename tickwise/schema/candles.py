"""Whether a candle's range can be believed.

A tick keeps what was sent. Whatever learns from it, or adds it to a bar, goes through `usable_extras`.
"""

import math
from collections.abc import Mapping

from tickwise.schema.extras import RANGE
from tickwise.schema.tick import Record

BAD_CANDLE = "this candle's prices contradict its high or its low, so its close was used and its range was not"
# Adjusting four prices for a dividend can leave a high below its close in the last few digits.
ROUNDING = 1e-9


def has_bad_range(record: Record) -> bool:
    """Whether the high is below another of its prices, or the low above one. A missing price contradicts nothing."""
    extras = record.extras
    if not extras:
        return False
    high = extras.get("high", math.inf)
    low = extras.get("low", -math.inf)
    for price in (record.value, extras.get("open")):
        if price is not None and not low <= price <= high and (_exceeds(price, high) or _exceeds(low, price)):
            return True
    return _exceeds(low, high)


def usable_extras(record: Record) -> Mapping[str, float]:
    """Its extras, but with no open, high or low if those contradict each other or the close."""
    if not has_bad_range(record):
        return record.extras
    return {name: value for name, value in record.extras.items() if name not in RANGE}


def _exceeds(one: float, other: float) -> bool:
    return one > other and not math.isclose(one, other, rel_tol=ROUNDING)
