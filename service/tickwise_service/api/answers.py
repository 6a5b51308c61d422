"""The service's own answers. Posteriors and forecasts are the library's types."""

from typing import Any, Literal

from fastapi import Response
from pydantic import BaseModel

from tickwise.schema.posterior import Answer, Forecast, Pending, SmoothedState, State, Status, left_out_when_null
from tickwise.schema.priors import Prior
from tickwise.schema.spec import StreamSettings
from tickwise.schema.stream_info import FitInfo, StreamInfo
from tickwise.schema.times import format_time
from tickwise.store.formats import StreamRecord

PENDING: dict[int | str, dict[str, Any]] = {202: {"model": Pending, "description": "There is no posterior yet."}}
"""The OpenAPI entry of that answer."""


def info_of(record: StreamRecord, place: int | None) -> StreamInfo:
    """`place` is that of its seed in the queue."""
    settings = StreamSettings.model_validate(record.settings | {"bar": record.bar})
    progress = record.progress if record.fitting else float(record.status == "live")
    fit = {"running": record.fitting, "progress": progress, "count": record.fits, "error": record.fit_error}
    fit["queued"] = record.fitting and not record.job_started
    fit["place"] = place
    return StreamInfo(
        stream=record.stream,
        generation=record.generation,
        status=record.status,
        seq=record.last_seq,
        time=format_time(record.last_time),
        ticks_needed=record.ticks_needed,
        reason=record.reason,
        spec=settings.original(),
        settings=settings,
        history_length=record.history_length,
        fit=FitInfo.model_validate((record.fit or {}) | fit),
    )


class StreamPage(Answer):
    streams: list[StreamInfo]
    next: str | None
    """Pass this as `after` to get the next page; null on the last."""


class LiveState(Answer):
    stream: str
    seq: int | None
    """The tick that the state belongs to; null before the first posterior."""
    last_seq: int
    time: str | None
    status: Status
    state: State | None
    ticks_needed: int | None = left_out_when_null()


class Forecasts(Answer):
    stream: str
    seq: int
    steps: list[Forecast]
    """Returns are cumulative from now."""


class SmoothedStates(Answer):
    stream: str
    seq: int
    """The last tick that they are given."""
    states: list[SmoothedState]
    """Oldest first. A tick that made no return is left out."""


class ParameterInfo(Answer):
    description: str
    low: float | None
    high: float | None
    usually: float | None
    """The value that it is held at, unless the spec fixes it or gives it a prior."""
    time_power: float
    """The power of seconds in its unit. Its default prior has typical gaps for seconds."""
    in_return_units: bool
    """If so, its default prior is for the parameter divided by the history's typical return."""
    is_variance: bool
    """If so, its default prior is for the parameter divided by the square of that."""
    is_log_variance: bool
    """If so, its default prior is for the parameter less the log of the history's typical squared return."""


class ModelInfo(Answer):
    name: str
    description: str
    algorithms: list[str]
    algorithm_options: dict[str, dict[str, Any]]
    """The JSON Schema of each algorithm's own options."""
    members: dict[str, list[str]]
    """An ensemble's, for each kind of data."""
    methods: list[str]
    """What `tickwise fit --method` takes."""
    options: dict[str, Any]
    """The JSON Schema of each option, with the default algorithm."""
    defaults: dict[str, Any]
    parameters: dict[str, ParameterInfo]
    """With the default options."""
    priors: dict[str, Prior]


class ModelList(Answer):
    models: list[ModelInfo]


class Alive(Answer):
    status: Literal["ok"] = "ok"


class Ready(Alive):
    workers: int


def pending(record: StreamRecord) -> Pending:
    return Pending(
        stream=record.stream,
        seq=record.last_seq,
        status=record.status,
        ticks_needed=record.ticks_needed,
        reason=record.reason,
    )


def json_response(body: bytes | BaseModel, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Bytes go out as they are: a posterior is serialised once, by its worker."""
    content = body.model_dump_json() if isinstance(body, BaseModel) else body
    return Response(content, status, headers, media_type="application/json")
