"""Ticks in, posteriors out."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Request, Response

from tickwise.schema.posterior import Duplicate, Posterior
from tickwise.store.errors import UnknownStreamError
from tickwise_service.api.answers import PENDING, json_response
from tickwise_service.api.context import proxies_of, store_of
from tickwise_service.api.problems import stream_refusals
from tickwise_service.api.proxies.stream import StreamProxy, Submission
from tickwise_service.api.requests import Id, read_batch, read_body, read_file_batch, stream_id_of
from tickwise_service.api.routes.untimed import check_untimed

router = APIRouter(prefix="/v1/streams/{id}", tags=["ticks and posteriors"])

# A larger body is read on a thread, so that it does not hold up other callers' ticks.
_LARGEST_INLINE_BODY = 8192
_TICK = {"$ref": "#/components/schemas/Tick"}
_IN_A_BATCH = {"anyOf": [_TICK, {"$ref": "#/components/schemas/CandleRow"}, {"type": "number"}]}
_TICKS_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"anyOf": [_TICK, {"type": "array", "items": _IN_A_BATCH}]},
            "example": {"time": "2018-03-14", "price": 2749.48},
        },
        "text/csv": {"schema": {"type": "string"}, "example": "time,price\n2018-03-14,2749.48\n2018-03-15,2747.33\n"},
    },
}


@router.post(
    "/ticks",
    response_model=Posterior | Duplicate | list[Posterior | Duplicate],
    responses=PENDING | stream_refusals(404, 409, 413, 429),
    openapi_extra={"requestBody": _TICKS_BODY},
)
async def post_ticks(request: Request, id: Id, reply: Literal["all", "last"] = "all") -> Response:
    """One tick gets its posterior. An array or CSV is accepted whole or not at all, and gets an array.

    CSV takes the same query as `/v1/read`, and its answer has the header `Tickwise-Skipped-Rows`.
    A repeated id is not applied. If its content is not the same, the answer has `Tickwise-Duplicate: differs`.
    """
    stream_id = stream_id_of(id)
    body = await read_body(request)
    last_only = reply == "last"
    try:
        proxy, submission = await _submit(request, stream_id, body, last_only)
    except UnknownStreamError:
        # Nothing was logged. The proxy may have belonged to a stream that has since been created anew.
        proxy, submission = await _submit(request, stream_id, body, last_only)
    bodies, is_pending = await proxy.answer(submission)
    headers = {"Tickwise-Skipped-Rows": str(submission.batch.skipped)} if submission.batch.lines else {}
    if submission.differs:
        headers["Tickwise-Duplicate"] = "differs"
    if is_pending or last_only or submission.batch.single:
        return json_response(bodies[0], 202 if is_pending else 200, headers or None)
    return json_response(b"[%b]" % b",".join(bodies), headers=headers)


async def _submit(request: Request, stream_id: str, body: bytes, last_only: bool) -> tuple[StreamProxy, Submission]:
    """Returns once the ticks are in the log."""
    proxy = await proxies_of(request).get(stream_id)
    if request.headers.get("content-type", "").lower().startswith("text/csv"):
        # Even a small one may be packed, and so take long.
        batch = await asyncio.to_thread(read_file_batch, body, request.query_params, proxy.input)
    elif len(body) > _LARGEST_INLINE_BODY:
        batch = await asyncio.to_thread(read_batch, body, proxy.input)
    else:
        batch = read_batch(body, proxy.input)
    await check_untimed(batch, store_of(request), stream_id)
    submission = proxy.submit(batch, last_only=last_only)
    await submission.logged
    return proxy, submission
