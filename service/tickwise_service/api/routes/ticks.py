"""Ticks in, posteriors out."""

import asyncio
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Query, Request, Response

from tickwise.engine.forecasts import MOST_STEPS, check_reach
from tickwise.engine.plan import make_plan
from tickwise.engine.trail import MOST_SMOOTHED
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.posterior import Duplicate, Pending, Posterior
from tickwise.store.errors import UnknownStreamError
from tickwise.store.formats import StreamRecord
from tickwise_service.api.answers import Forecasts, LiveState, SmoothedStates, json_response, pending
from tickwise_service.api.problems import documented
from tickwise_service.api.proxies.pool import pool_of
from tickwise_service.api.proxies.stream import StreamProxy, Submission
from tickwise_service.api.requests import is_file, read_batch, read_body, read_file_batch, stream_id_of
from tickwise_service.api.routes.streams import Id
from tickwise_service.api.routes.untimed import check_untimed

router = APIRouter(prefix="/v1/streams/{id}", tags=["ticks and posteriors"])

# A larger body is read on a thread, so that it does not hold up other callers' ticks.
_LARGEST_INLINE_BODY = 8192
_TICK = {"$ref": "#/components/schemas/Tick"}
_TICKS_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"anyOf": [_TICK, {"type": "array", "items": {"anyOf": [_TICK, {"type": "number"}]}}]},
            "example": {"time": "2018-03-14", "price": 2749.48},
        },
        "text/csv": {"schema": {"type": "string"}, "example": "time,price\n2018-03-14,2749.48\n2018-03-15,2747.33\n"},
    },
}
_PENDING: dict[int | str, dict[str, Any]] = {202: {"model": Pending, "description": "There is no posterior yet."}}


@router.post(
    "/ticks",
    response_model=Posterior | Duplicate | list[Posterior | Duplicate],
    responses=_PENDING | documented(404, 409, 413, 429),
    openapi_extra={"requestBody": _TICKS_BODY},
)
async def post_ticks(request: Request, id: Id, reply: Literal["all", "last"] = "all") -> Response:
    """One tick gets its posterior. An array or CSV is accepted whole or not at all, and gets an array.

    CSV takes the same query as `/v1/read`, and its answer has the header `Tickwise-Skipped-Rows`.
    """
    stream_id, body, last_only = stream_id_of(id), await read_body(request), reply == "last"
    try:
        proxy, waiting = await _log(request, stream_id, body, last_only)
    except UnknownStreamError:
        # Nothing was logged. The proxy may have belonged to a stream that has since been created anew.
        proxy, waiting = await _log(request, stream_id, body, last_only)
    bodies, is_pending = await proxy.answer(waiting)
    headers = {"Tickwise-Skipped-Rows": str(waiting.batch.skipped)} if waiting.batch.lines else None
    if is_pending or last_only or waiting.batch.single:
        return json_response(bodies[0], 202 if is_pending else 200, headers)
    return json_response(b"[%b]" % b",".join(bodies), headers=headers)


async def _log(request: Request, stream_id: str, body: bytes, last_only: bool) -> tuple[StreamProxy, Submission]:
    proxy = await pool_of(request).proxy(stream_id)
    if is_file(request.headers.get("content-type", "")):
        # Even a small one may be packed, and so take long.
        batch = await asyncio.to_thread(read_file_batch, body, request.query_params, proxy.input)
    elif len(body) > _LARGEST_INLINE_BODY:
        batch = await asyncio.to_thread(read_batch, body, proxy.input)
    else:
        batch = read_batch(body, proxy.input)
    await check_untimed(batch, pool_of(request).store, stream_id)
    waiting = proxy.submit(batch, last_only=last_only)
    await waiting.logged
    return proxy, waiting


async def _latest(request: Request, id: str) -> tuple[StreamRecord, bytes | None]:
    record, posteriors = await pool_of(request).store.posteriors(stream_id_of(id), None, 1)
    return record, next(iter(posteriors.values()), None)


@router.get("/posterior", response_model=Posterior, responses=_PENDING | documented(404))
async def get_posterior(request: Request, id: Id) -> Response:
    """The latest posterior. The header `Tickwise-Last-Seq` gives the last accepted tick."""
    record, posterior = await _latest(request, id)
    headers = {"Tickwise-Last-Seq": str(record.last_seq)}
    return json_response(posterior or pending(record), 200 if posterior else 202, headers)


@router.get("/state", responses=documented(404))
async def get_state(request: Request, id: Id) -> LiveState:
    record, posterior = await _latest(request, id)
    latest = orjson.loads(posterior or b"{}")
    return LiveState(
        stream=record.stream,
        seq=latest.get("seq"),
        last_seq=record.last_seq,
        time=latest.get("time"),
        status=record.status,
        state=latest.get("state"),
        ticks_needed=record.ticks_needed,
    )


@router.get("/posteriors", response_model=list[Posterior], responses=documented(404))
async def get_posteriors(
    request: Request,
    id: Id,
    after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> Response:
    """The kept posteriors whose `seq` is above `after`, oldest first."""
    _, posteriors = await pool_of(request).store.posteriors(stream_id_of(id), after, limit)
    return json_response(b"[%b]" % b",".join(posteriors.values()))


@router.get("/forecast", response_model=Forecasts, responses=_PENDING | documented(404))
async def get_forecast(
    request: Request,
    id: Id,
    steps: Annotated[int | None, Query(ge=1, le=MOST_STEPS)] = None,
    horizon: Annotated[str | None, Query(description="A duration, such as `30s`, that the steps divide.")] = None,
) -> Response:
    """A forecast for each of the next steps. By default there is one."""
    record = await pool_of(request).store.record(stream_id_of(id))
    if horizon is not None:
        plan = await asyncio.to_thread(make_plan, record.settings)
        # Only its worker knows whether an ensemble has a member in continuous time.
        check_reach(plan, plan.model.continuous_time or bool(plan.line_ups), steps, horizon)
    return await _ask_worker(request, record, "forecast", {"steps": steps, "horizon": horizon})


@router.get("/smoothed", response_model=SmoothedStates, responses=_PENDING | documented(404))
async def get_smoothed(request: Request, id: Id, last: Annotated[int, Query(ge=1, le=MOST_SMOOTHED)] = 100) -> Response:
    """The state at each of the last ticks or bars, given all the ticks so far."""
    return await _ask_worker(request, await pool_of(request).store.record(stream_id_of(id)), "smoothed", {"last": last})


@router.get("/diagnostics", response_model=Diagnostics, responses=_PENDING | documented(404))
async def get_diagnostics(request: Request, id: Id) -> Response:
    """How well the forecasts have held, since the seed and of late."""
    return await _ask_worker(request, await pool_of(request).store.record(stream_id_of(id)), "diagnostics", {})


async def _ask_worker(request: Request, record: StreamRecord, kind: str, arguments: dict[str, Any]) -> Response:
    if record.status != "live":
        return json_response(pending(record), 202)
    pool = pool_of(request)
    pool.forget_other_than(record.stream, record.generation)
    proxy = await pool.proxy(record.stream)
    return json_response(await proxy.questions.ask(kind, orjson.dumps(arguments)))
