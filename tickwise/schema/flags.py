"""The stable code of each warning, which `health.flags` lists so that a bot can act on it.

A warning is held as text alone: in a fit's report, in a snapshot, and in posteriors that an earlier version stored. So
its code is found from a phrase in it. A new warning needs a line here. If you reword one, keep its old phrase too.
"""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

FLAGS = {
    # Of the fit, until the next one.
    "the fit has not converged": "not_converged",
    "the history is short": "short_history",
    "the history is too short": "short_history",
    "the history was flat": "flat_history",
    "the history has a flat stretch": "flat_history",
    "of the returns are exactly zero": "stale_history",
    "the fit cut returns": "extreme_history",
    "these returns look like prices": "wrong_input",
    "these prices look like returns": "wrong_input",
    "fixed or priors put": "wrong_units",
    "tick_size is far larger": "wrong_units",
    "realized_variance is about": "wrong_units",
    "fixed or priors name": "unused_setting",
    # Of the running stream.
    "the forecasts are miscalibrated": "miscalibrated",
    "the last refit failed": "refit_failed",
    "due refits were skipped": "refits_skipped",
    " is left out: ": "member_left_out",
    "draws of the parameters are left": "few_draws",
    "under a tenth of the parameters' draws": "few_draws",
    "times repeat in the history": "repeated_times",
    "the stream has failed": "failed",
    # Of one tick.
    "this candle's prices contradict": "bad_candle",
    "came under half a bar after the last": "short_bar",
    "correction was not applied": "not_applied",
    "forecast standard deviations": "extreme_return",
    "far outside what the particles expected": "unexpected_tick",
    "no particle could explain": "unexplained_tick",
}
OTHER = "other"


def flags_of(warnings: Iterable[str]) -> list[str]:
    """One for each warning, in the same order."""
    return list(map(_flag_of, warnings))


def with_warnings(health: Mapping[str, Any], more: Iterable[str]) -> dict[str, Any]:
    """A copy of a posterior's `health` with these warnings too, and with the flags of them all."""
    warnings = [*health["warnings"], *more]
    return {**health, "warnings": warnings, "flags": flags_of(warnings)}


@functools.lru_cache(maxsize=4096)
def _flag_of(warning: str) -> str:
    """The earliest phrase counts, because a warning may end with a reason that quotes another."""
    found = [phrase for phrase in FLAGS if phrase in warning]
    return FLAGS[min(found, key=warning.index)] if found else OTHER
