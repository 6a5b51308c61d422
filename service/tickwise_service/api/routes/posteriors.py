"""What a stream knows: its posteriors, from the store, and the answers that only its worker can give."""

import asyncio
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response

from tickwise.engine.ingest.held_steps import MOST_SMOOTHED
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.tracking.forecasts import MOST_STEPS, check_reach
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.flags import with_warnings
from tickwise.schema.posterior import Posterior
from tickwise.store.formats import StreamRecord
from tickwise_service.api.answers import PENDING, Forecasts, LiveState, SmoothedStates, json_response, pending
from tickwise_service.api.context import proxies_of, store_of
from tickwise_service.api.problems import stream_refusals
from tickwise_service.api.requests import Id, stream_id_of

router = APIRouter(prefix="/v1/streams/{id}", tags=["ticks and posteriors"])


async def _latest(request: Request, id: str) -> tuple[StreamRecord, bytes | None]:
    record, posteriors = await store_of(request).posteriors(stream_id_of(id), None, 1)
    return record, next(iter(posteriors.values()), None)


@router.get("/posterior", response_model=Posterior, responses=PENDING | stream_refusals(404))
async def get_posterior(request: Request, id: Id) -> Response:
    """The latest posterior. The header `Tickwise-Last-Seq` gives the last accepted tick."""
    record, posterior = await _latest(request, id)
    if posterior and record.status == "failed":
        document = orjson.loads(posterior)
        document["health"] = with_warnings(document["health"], [f"the stream has failed since: {record.reason}"])
        posterior = orjson.dumps(document)
    headers = {"Tickwise-Last-Seq": str(record.last_seq)}
    return json_response(posterior or pending(record), 200 if posterior else 202, headers)


@router.get("/state", responses=stream_refusals(404))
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


@router.get("/posteriors", response_model=list[Posterior], responses=stream_refusals(404))
async def get_posteriors(
    request: Request,
    id: Id,
    after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> Response:
    """The kept posteriors whose `seq` is above `after`, oldest first."""
    _, posteriors = await store_of(request).posteriors(stream_id_of(id), after, limit)
    return json_response(b"[%b]" % b",".join(posteriors.values()))


@router.get("/forecast", response_model=Forecasts, responses=PENDING | stream_refusals(404))
async def get_forecast(
    request: Request,
    id: Id,
    steps: Annotated[int | None, Query(ge=1, le=MOST_STEPS)] = None,
    horizon: Annotated[str | None, Query(description="A duration, such as `30s`, that the steps divide.")] = None,
) -> Response:
    """A forecast for each of the next steps. By default there is one."""
    record = await store_of(request).record(stream_id_of(id))
    if horizon is not None:
        plan = await asyncio.to_thread(make_plan, record.settings)
        # Only its worker knows whether an ensemble has a member in continuous time.
        check_reach(plan, plan.candidates, steps, horizon)
    return await _ask_worker(request, record, "forecast", {"steps": steps, "horizon": horizon})


@router.get("/smoothed", response_model=SmoothedStates, responses=PENDING | stream_refusals(404))
async def get_smoothed(request: Request, id: Id, last: Annotated[int, Query(ge=1, le=MOST_SMOOTHED)] = 100) -> Response:
    """The state at each of the last ticks or bars, given all the ticks so far."""
    record = await store_of(request).record(stream_id_of(id))
    return await _ask_worker(request, record, "smoothed", {"last": last})


@router.get("/diagnostics", response_model=Diagnostics, responses=PENDING | stream_refusals(404))
async def get_diagnostics(request: Request, id: Id) -> Response:
    """How well the forecasts have held, since the seed and of late."""
    record = await store_of(request).record(stream_id_of(id))
    return await _ask_worker(request, record, "diagnostics", {})


async def _ask_worker(request: Request, record: StreamRecord, kind: str, arguments: dict[str, Any]) -> Response:
    if record.status != "live":
        return json_response(pending(record), 202)
    proxies_of(request).forget_other_than(record.stream, record.generation)
    proxy = await proxies_of(request).get(record.stream)
    return json_response(await proxy.questions.ask(kind, orjson.dumps(arguments)))
