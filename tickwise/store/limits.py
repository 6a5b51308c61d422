"""How much the store takes."""

from typing import NamedTuple

from tickwise.schema.admission import REMEMBERED_IDS

LONGEST_WARM_UP = 5_000_000
"""In ticks. It matters with an interval, where the log holds every tick until there are enough bars."""
ABANDONED_MILLISECONDS = 5000
"""A job whose process has been silent for this long goes to another."""


class StoreLimits(NamedTuple):
    streams: int = 100_000
    backlog: int = 100_000
    ids: int = REMEMBERED_IDS
