"""An ensemble's members: which a history calls for, their fits, and what is said of those that fail."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from tickwise.engine.spec.auto import DataKind
from tickwise.engine.spec.plan import EnsemblePlan
from tickwise.errors import FitError, TickwiseError
from tickwise.offline.interfaces import Progress
from tickwise.schema.candles import usable_extras
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND

Result = TypeVar("Result")

# Ticks are raw if under half of their gaps are within this share of the median, and that is under an hour.
_NEARLY_EQUAL = 0.12
_LONGEST_TICK_GAP = 3600 * SECOND
# A history has candles if so many of its steps do, or most of a short one's. They may have started only lately.
_FEWEST_CANDLES = 20


def kind_of_data(plan: EnsemblePlan, records: Sequence[Record]) -> DataKind:
    """Only a bar has a range or a realised variance, however uneven its times. A raw trade has a volume too."""
    if plan.known_data:
        return plan.known_data
    extras = [usable_extras(each) for each in records]
    enough = min(_FEWEST_CANDLES, len(records) // 2 + 1)
    if sum(map(_measures_variance, extras)) >= enough:
        return "candles"
    if not plan.interval and _are_raw(records):
        return "ticks"
    volumes = {each.get("volume") for each in extras} - {None, 0}
    return "candles" if len(volumes) >= enough else "bars"


def _measures_variance(extras: Mapping[str, float]) -> bool:
    return extras.get("high", -math.inf) > extras.get("low", math.inf) or extras.get("realized_variance", 0) > 0


def _are_raw(records: Sequence[Record]) -> bool:
    """The time at which the store got a tick says nothing of the market's pace."""
    if any(each.time is None or each.stamped for each in records):
        return False
    gaps = np.diff([float((each.time or 0) - (records[0].time or 0)) for each in records])
    median = np.median(gaps)
    regular = median > 0 and np.mean(np.abs(gaps - median) <= _NEARLY_EQUAL * median) >= 0.5
    return not (regular or not gaps.any() or median >= _LONGEST_TICK_GAP)


def reason_of(error: Exception) -> str:
    return str(error) if isinstance(error, TickwiseError) else repr(error)


def fit_each(
    names: Sequence[str], work: Callable[[str, Progress], Result], progress: Progress
) -> tuple[dict[str, Result], dict[str, str]]:
    """The results, and the reasons of those that failed. An error from `progress` is no member's, and ends it all."""
    results = {}
    reasons = {}
    interruptions = list[Exception]()
    for place, name in enumerate(names):

        def report(done: float, place: int = place) -> None:
            try:
                progress((place + done) / len(names))
            except Exception as error:
                interruptions.append(error)
                raise

        try:
            results[name] = work(name, report)
        except Exception as error:
            if interruptions:
                raise
            reasons[name] = reason_of(error)
    return results, reasons


def none_fitted(reasons: Mapping[str, str]) -> FitError:
    return FitError("; ".join(joined_warnings({name: [reason] for name, reason in reasons.items()})))


def joined_warnings(warnings: Mapping[str, Iterable[str]]) -> list[str]:
    """Each once, with the members that gave it unless all did."""
    sources: dict[str, list[str]] = {}
    for name, own in warnings.items():
        for warning in own:
            sources.setdefault(warning, []).append(name)
    return [text if len(names) == len(warnings) else f"{', '.join(names)}: {text}" for text, names in sources.items()]


def left_out(reasons: Mapping[str, str]) -> list[str]:
    return [f"the member {name} is left out: {reason}" for name, reason in reasons.items()]


def unused_settings(plan: EnsemblePlan, data: DataKind) -> list[str]:
    named = {name.partition(".")[0] for name in plan.settings.fixed.keys() | plan.settings.priors.keys()}
    unused = ", ".join(sorted(named - plan.line_ups[data].keys()))
    return [f"fixed or priors name {unused}, which is no member for {data}; options.data chooses"] if unused else []
