"""Runs a stream over ticks, and keeps what its charts need, in a size that does not grow with their number."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tickwise.columns import posterior_columns
from tickwise.engine.ingest.held_steps import MOST_SMOOTHED
from tickwise.errors import InputError
from tickwise.evaluation.blocks import ColumnBlock, made_step, row_at, rows_of
from tickwise.offline.interfaces import Progress
from tickwise.schema.series import flattened
from tickwise.schema.tick import Record
from tickwise.stream import Stream

_MOST_POINTS = 3000
_SMOOTH_EVERY = 800
_CHOOSING = ("seq", "stepped", "pit")
_CHARTED = ("time", "price", "return", "state", "models", "parameters", "forecast.price", "forecast.return")

Row = dict[str, Any]


class Recording(NamedTuple):
    charts: dict[str, Any]
    caveats: str


class _Thinning:
    """Of each run of `stride` ticks it keeps the most surprising step, so that thinning hides no crash or jump."""

    def __init__(self, stream: Stream, stride: int) -> None:
        self.stride = stride
        self.steps = 0
        self.points: dict[int, dict[str, Any]] = {}
        """By run."""
        self.last_step_seq = 0
        self._surprises: dict[int, float] = {}
        self._seq = stream.seq
        seed = stream.posterior
        self._before: Row | None = dict(flattened(seed.model_dump())) if seed else None
        """The latest step's posterior, which has the forecast of the next."""

    def add(self, start: int, positions: list[int], block: ColumnBlock) -> None:
        """The positions count from the tick at `start`."""
        winners: dict[int, tuple[int, int | None]] = {}
        latest = None
        for place, row in enumerate(rows_of(block, _CHOOSING)):
            if not self._count_if_new_step(row):
                continue
            run = (start + positions[place]) // self.stride
            if _surprise(row) > self._surprises.get(run, -math.inf):
                self._surprises[run] = _surprise(row)
                winners[run] = place, latest
            latest = place
        for run, (place, before) in winners.items():
            self.points[run] = _point(row_at(block, place), self._before if before is None else row_at(block, before))
        if latest is not None:
            self._before = row_at(block, latest)

    def _count_if_new_step(self, row: Row) -> bool:
        # A repeated id gets an earlier posterior again.
        if row["seq"] <= self._seq:
            return False
        self._seq = int(row["seq"])
        if made_step(row):
            self.steps += 1
            self.last_step_seq = self._seq
        return made_step(row)


def record_run(stream: Stream, records: Sequence[Record], progress: Progress) -> Recording:
    kept = _Thinning(stream, math.ceil(len(records) / _MOST_POINTS) or 1)
    smoothed: dict[int, dict[str, Any]] = {}
    start = 0
    while start < len(records):
        # A tick makes at most one step, so a stretch never runs past the step at which smoothing is due.
        due = _SMOOTH_EVERY * (kept.steps // _SMOOTH_EVERY + 1)
        stretch = records[start : start + due - kept.steps]
        for positions, block in posterior_columns(stream, stretch, _CHOOSING + _CHARTED):
            kept.add(start, positions, block)
        if kept.steps == due:
            smoothed |= _smooth(stream, kept)
        start += len(stretch)
        progress(start / len(records))
    if not kept.steps:
        raise InputError("--history: seeding leaves no tick or bar to chart; lower it, or the spec's warmup")
    smoothed |= _smooth(stream, kept)
    points = [each for each in kept.points.values() if each["seq"] < kept.last_step_seq]
    points.append(_last_point(stream, kept))
    charts = {"points": points, "smoothed": list(smoothed.values()), "diagnostics": stream.diagnostics().model_dump()}
    return Recording(charts, _caveats(kept.stride, kept.steps))


def _surprise(row: Row) -> float:
    return -1 if row["pit"] is None else abs(row["pit"] - 0.5)


def _smooth(stream: Stream, kept: _Thinning) -> dict[int, dict[str, Any]]:
    wanted = {point["seq"] for point in kept.points.values()}
    return {each.seq: _rounded(each.model_dump()) for each in stream.smoothed(MOST_SMOOTHED) if each.seq in wanted}


def _point(row: Row, before: Row | None) -> dict[str, Any]:
    point: dict[str, Any] = {"seq": int(row["seq"])}
    point |= {name: row.get(name) for name in ("time", "price", "return")}
    point["state"] = _nested(_under(row, "state"))
    point["state"].pop("jumps", None)
    if models := _by_owner(_under(row, "models")):
        point["models"] = models
    point["expected"] = before and _expected(before)
    summaries = _by_owner(_under(row, "parameters"))
    parameters = {name: {key: each[key] for key in ("mean", "q05", "q95")} for name, each in summaries.items()}
    return _rounded(point) | {"parameters": _rounded(parameters, 4)}


def _expected(row: Row) -> dict[str, Any]:
    if quantiles := _under(row, "forecast.price.quantiles"):
        return {"price": {"quantiles": quantiles}}
    moments = {key: row[f"forecast.return.{key}"] for key in ("mean", "sd")}
    return {"return": moments | {"quantiles": _under(row, "forecast.return.quantiles")}}


def _under(row: Row, prefix: str) -> Row:
    """The values that there are under a prefix, by the rest of their names."""
    lead = f"{prefix}."
    return {
        name.removeprefix(lead): value for name, value in row.items() if name.startswith(lead) and value is not None
    }


def _by_owner(row: Row) -> dict[str, Row]:
    """An owner's name may have dots of its own, as `hmm.sigma_0` has."""
    owners: dict[str, Row] = {}
    for name, value in row.items():
        owner, _, key = name.rpartition(".")
        owners.setdefault(owner, {})[key] = value
    return owners


def _nested(row: Row) -> Any:
    """Undoes `flattened`, for keys that have no dots."""
    heads = dict.fromkeys(name.partition(".")[0] for name in row)
    nested = {head: row[head] if head in row else _nested(_under(row, head)) for head in heads}
    return list(nested.values()) if "0" in nested else nested


def _last_point(stream: Stream, kept: _Thinning) -> dict[str, Any]:
    """It is whole, since the page's figures are taken from it. Ticks that closed no bar since have only repeated it."""
    assert stream.posterior is not None
    last = stream.posterior.model_dump() | {"seq": kept.last_step_seq}
    if "stepped" in last:
        last["stepped"] = True
    latest_kept = kept.points[max(kept.points)]
    return last | {"expected": latest_kept["expected"] if latest_kept["seq"] == last["seq"] else None}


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
