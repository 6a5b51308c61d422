"""Brings a snapshot in format 1 up to format 2.

Format 1 had no `bar`, revisions or corrections. It held the last steps twice: in the array `trail`, with their seqs,
for smoothing, and in the header, without them, for fits. A service's stream with no interval had only the first, since
its fits read the log.
"""

import math
from typing import Any

import numpy as np

from tickwise.engine.ingest.held_steps import HeldSteps, Step
from tickwise.engine.ingest.steps import Outcome
from tickwise.engine.snapshot import HELD, prefixed
from tickwise.filters.interfaces import Arrays
from tickwise.schema.spec import NO_BAR
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND

_UNKNOWN_SEQ = 0


def from_format_1(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    old = header["steps"]
    has_interval = bool(header["settings"]["interval"])
    held = HeldSteps(old["count"])
    held.prepend(_held_steps(old, arrays["trail"], has_interval))
    open_bar = old["open_bar"]
    steps = {
        "ticks": old["ticks"],
        "count": old["count"],
        "bar": NO_BAR,
        "likely_bar": None,
        # It did not say where the seed was, but nearly every step since then was scored.
        "seeded": old["count"] - _count_scores(arrays) if header["tracker"] else None,
        "forming": open_bar and (Record(*open_bar)._asdict(), *[old["ticks"]] * 3),
        "open_bar": open_bar,
        "outcome": Outcome(old["stepped"] if has_interval else None)._asdict(),
        "corrections": [],
        "retracted": [],
    }
    changed = {
        "settings": header["settings"] | {"bar": NO_BAR},
        "history_length": 0,
        "memory": header["memory"] and header["memory"] | {"digests": []},
        "steps": steps,
        "refits": header["refits"] | {"forced": [], "at": None},
        "milestones": [],
        "before": None,
    }
    kept = {name: array for name, array in arrays.items() if name != "trail"}
    return header | changed, kept | prefixed(HELD, held.to_arrays()) | {"milestones": np.empty(0)}


def _count_scores(arrays: Arrays) -> int:
    if "scores:waiting" not in arrays:
        return 0
    return int(arrays["scores:percentiles"].sum()) + len(arrays["scores:waiting"])


def _held_steps(old: dict[str, Any], trail: Any, has_interval: bool) -> list[Step]:
    """Those of the trail, and before them any more that were kept for fits."""
    smoothed = [Step.of(_record_in(*row), int(seq)) for seq, *row in trail[:, :5].tolist()]
    fitted = [Record(*fields) for fields in old["recent"]]
    steps = smoothed[: max(len(smoothed) - len(fitted), 0)]
    for back, record in zip(range(len(fitted), 0, -1), fitted, strict=True):
        if back <= len(smoothed):
            seq = smoothed[-back].seq
        else:
            seq = _UNKNOWN_SEQ if has_interval else old["ticks"] - back + 1
        steps.append(Step.of(record, seq))
    return steps


def _record_in(seconds: float, nanoseconds: float, value: float, rebase: float) -> Record:
    time = None if math.isnan(seconds) else int(seconds) * SECOND + int(nanoseconds)
    return Record(None if math.isnan(value) else value, time, bool(rebase))
