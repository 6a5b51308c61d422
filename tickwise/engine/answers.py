"""What an answer says beside the models' own numbers: what its tick did, and the warnings of the stream as a whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tickwise.engine.inference import Inference, Stretch
from tickwise.engine.ingest.steps import Outcome, Steps
from tickwise.schema.candles import BAD_CANDLE, has_bad_range
from tickwise.schema.flags import flags_of, with_warnings
from tickwise.schema.tick import Record

_SKIPPED = "due refits were skipped for want of processor time ({} since the last fit), so the parameters may drift"
_NOT_APPLIED = "this revision or correction was not applied: {}"
_TOO_SOON = (
    "this tick came under half a bar after the last, but counts as a whole bar, which understates risk; give every "
    "version of a bar its opening time, and send raw ticks to a stream with an interval"
)


def outcome_keys(outcome: Outcome) -> dict[str, Any]:
    keys = {"stepped": outcome.stepped, "revises": outcome.revises, "corrects": outcome.corrects}
    return {name: value for name, value in keys.items() if value is not None}


def describe_step(inference: Inference, steps: Steps) -> dict[str, Any]:
    """The part of a posterior that stays the same until the next step."""
    description = inference.forecaster.describe()
    warnings = inference.monitor.warnings + _lasting_warnings(inference, steps)
    description["health"] = with_warnings(description["health"], warnings)
    return description


def with_tick_warnings(health: dict[str, Any], outcome: Outcome) -> dict[str, Any]:
    if outcome.bad_candle:
        health = with_warnings(health, [BAD_CANDLE])
    if outcome.too_soon:
        health = with_warnings(health, [_TOO_SOON])
    if outcome.failure:
        health = with_warnings(health, [_NOT_APPLIED.format(outcome.failure)])
    return health


def stretch_health(stretch: Stretch, records: Sequence[Record], inference: Inference, steps: Steps) -> dict[str, Any]:
    """With the warnings that each step would have had alone."""
    health = stretch.posteriors["health"]
    lasting = _lasting_warnings(inference, steps)
    warnings = [
        health["warnings"] + monitored + lasting + [BAD_CANDLE] * has_bad_range(record)
        for monitored, record in zip(stretch.monitor_warnings, records, strict=True)
    ]
    return health | {"warnings": np.fromiter(warnings, object), "flags": np.fromiter(map(flags_of, warnings), object)}


def _lasting_warnings(inference: Inference, steps: Steps) -> list[str]:
    skipped = inference.forecaster.skipped_refits
    return steps.warnings + ([_SKIPPED.format(skipped)] if skipped else [])
