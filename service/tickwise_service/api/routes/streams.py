"""Creating, listing, refitting and deleting streams."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tickwise.precompile import Kernels
from tickwise.schema.spec import LONGEST_HISTORY
from tickwise.schema.stream_info import StreamInfo
from tickwise.store.formats import StreamRecord
from tickwise_service.api.answers import StreamPage, info_of, json_response
from tickwise_service.api.context import proxies_of, store_of
from tickwise_service.api.json_text import read_json
from tickwise_service.api.problems import CannotRefitError, stream_refusals
from tickwise_service.api.requests import Id, read_body, read_spec, stream_id_of

router = APIRouter(prefix="/v1/streams", tags=["streams"])

_SPEC_BODY = {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/StreamSpec"}}}}
_POLL_SECONDS = 0.05


@router.put(
    "/{id}",
    status_code=201,
    response_model=StreamInfo,
    responses={
        200: {"model": StreamInfo, "description": "It exists, with the same spec."},
        **stream_refusals(404, 413),
    },
    openapi_extra={"requestBody": _SPEC_BODY},
)
async def create_stream(
    request: Request, id: Id, wait: Annotated[bool, Query(description="Answer once seeding has ended.")] = False
) -> Response:
    stream_id = stream_id_of(id)
    body = await read_body(request)
    new = await asyncio.to_thread(lambda: read_spec(stream_id, read_json(body or b"{}", LONGEST_HISTORY)))
    record, created = await store_of(request).create(new)
    proxies_of(request).forget_other_than(stream_id, record.generation)
    if record.status == "live":
        # It is live at once, so its first tick must find a worker that can answer.
        await proxies_of(request).until_compiled(stream_id, Kernels.of(new.plan))
    while wait and _is_starting(record) and not request.app.state.stopping and not await request.is_disconnected():
        await asyncio.sleep(_POLL_SECONDS)
        record = await store_of(request).record(stream_id)
    return json_response(await _describe(request, record), 201 if created else 200)


async def _describe(request: Request, record: StreamRecord) -> StreamInfo:
    places = await store_of(request).seed_places([record])
    return info_of(record, places.get(record.stream))


def _is_starting(record: StreamRecord) -> bool:
    return record.status in ("seeding", "live") and record.published < record.seed_length


@router.get("", responses=stream_refusals())
async def list_streams(
    request: Request,
    after: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> StreamPage:
    store = store_of(request)
    stream_ids = await store.stream_ids(after, limit + 1)
    records = await store.records(stream_ids[:limit])
    places = await store.seed_places(records)
    streams = [info_of(record, places.get(record.stream)) for record in records]
    return StreamPage(streams=streams, next=stream_ids[limit - 1] if len(stream_ids) > limit else None)


@router.get("/{id}", responses=stream_refusals(404))
async def get_stream(request: Request, id: Id) -> StreamInfo:
    return await _describe(request, await store_of(request).record(stream_id_of(id)))


@router.delete("/{id}", status_code=204, responses=stream_refusals(404))
async def delete_stream(request: Request, id: Id) -> None:
    stream_id = stream_id_of(id)
    await store_of(request).delete(stream_id)
    proxies_of(request).forget_other_than(stream_id, None)


@router.post("/{id}/refit", status_code=202, responses=stream_refusals(404, 409))
async def refit_stream(request: Request, id: Id) -> StreamInfo:
    """Starts a background refit on the last `window` ticks. `health.fit_seq` changes when it is adopted."""
    store = store_of(request)
    record = await store.record(stream_id_of(id))
    if record.status != "live":
        raise CannotRefitError(f"the stream is {record.status}; only a live stream can be refitted")
    if record.fit is None:
        raise CannotRefitError("every parameter of the stream is fixed, so there is nothing to fit")
    await store.want_refit(record.stream, record.generation)
    return await _describe(request, await store.record(record.stream))
