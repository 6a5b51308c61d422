"""Runs a stream over ticks, and keeps what its charts need, in a size that does not grow with their number."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tickwise.engine.ingest.recent_steps import MOST_SMOOTHED
from tickwise.errors import InputError
from tickwise.offline.interfaces import Progress
from tickwise.schema.posterior import Posterior
from tickwise.schema.tick import Record
from tickwise.stream import Stream

_MOST_POINTS = 3000
_SMOOTH_EVERY = 800


class Recording(NamedTuple):
    charts: dict[str, Any]
    caveats: str


def record_run(stream: Stream, records: Sequence[Record], progress: Progress) -> Recording:
    """Of each run of ticks it keeps the most surprising, so that thinning hides no crash or jump."""
    stride = math.ceil(len(records) / _MOST_POINTS) or 1
    steps = 0
    kept: dict[int, tuple[Posterior, Posterior | None]] = {}
    smoothed: dict[int, dict[str, Any]] = {}
    before = stream.posterior
    for index, record in enumerate(records):
        seq = stream.seq
        answer = stream.update(record)
        if isinstance(answer, Posterior) and stream.seq > seq and answer.stepped is not False:
            rival = kept.get(index // stride)
            if rival is None or _surprise(answer) > _surprise(rival[0]):
                kept[index // stride] = answer, before
            before = answer
            steps = steps + 1
            if steps % _SMOOTH_EVERY == 0:
                smoothed |= _smooth(stream, kept)
        progress((index + 1) / len(records))
    if not kept or before is None:
        raise InputError("--history: seeding leaves no tick or bar to chart; lower it, or the spec's warmup")
    smoothed |= _smooth(stream, kept)
    points = [_point(*pair) for pair in kept.values()]
    points = [*(each for each in points if each["seq"] < before.seq), _last_point(before, points[-1])]
    charts = {"points": points, "smoothed": list(smoothed.values()), "diagnostics": stream.diagnostics().model_dump()}
    return Recording(charts, _caveats(stride, steps))


def _surprise(posterior: Posterior) -> float:
    return -1 if posterior.pit is None else abs(posterior.pit - 0.5)


def _smooth(stream: Stream, kept: dict[int, tuple[Posterior, Any]]) -> dict[int, dict[str, Any]]:
    wanted = {posterior.seq for posterior, _ in kept.values()}
    return {each.seq: _rounded(each.model_dump()) for each in stream.smoothed(MOST_SMOOTHED) if each.seq in wanted}


def _point(posterior: Posterior, before: Posterior | None) -> dict[str, Any]:
    point = posterior.model_dump(include={"seq", "time", "price", "return_", "state", "models"})
    point["state"].pop("jumps", None)
    parameters = {name: each.model_dump(include={"mean", "q05", "q95"}) for name, each in posterior.parameters.items()}
    expected = before and before.forecast.model_dump(include={"price" if before.forecast.price else "return_"})
    return _rounded(point | {"expected": expected}) | {"parameters": _rounded(parameters, 4)}


def _last_point(last: Posterior, latest_kept: dict[str, Any]) -> dict[str, Any]:
    """It is whole, since the page's figures are taken from it."""
    return last.model_dump() | {"expected": latest_kept["expected"] if latest_kept["seq"] == last.seq else None}


def _rounded(value: Any, digits: int = 8) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(inner, digits) for key, inner in value.items()}
    if isinstance(value, list):
        return [_rounded(inner, digits) for inner in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def _caveats(stride: int, steps: int) -> str:
    later = (
        "all the later ticks" if steps <= _SMOOTH_EVERY else f"the next {MOST_SMOOTHED - _SMOOTH_EVERY} ticks or more"
    )
    thinned = f" Charts show the most surprising tick of every {stride}; the tests count them all." * (stride > 1)
    return f"Smoothed states also use {later}; all else uses only the ticks up to its own.{thinned}"
