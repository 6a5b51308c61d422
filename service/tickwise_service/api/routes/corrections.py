"""Reads a stream's ticks back, and corrects them.

Only the stream's worker knows which ticks are held, so it checks each correction. The store then logs that, unless an
entry has come in since that could change the verdict. In that case the worker is asked again.
"""

import asyncio
import contextlib
import time
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response

from tickwise.schema.corrections import HeldTick, read_amendment, retraction
from tickwise.schema.posterior import Pending, Posterior
from tickwise.schema.tick import Record
from tickwise.store.entries import log_entry
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.events import Event
from tickwise.store.formats import FORMAT, StreamRecord
from tickwise.store.scripts.stream import CheckedCorrection, LogState
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.answers import PENDING, json_response, pending
from tickwise_service.api.context import proxies_of, store_of
from tickwise_service.api.json_text import read_json
from tickwise_service.api.problems import NoWorkerError, StreamFailedError, stream_refusals
from tickwise_service.api.proxies.questions import SLOW_SECONDS
from tickwise_service.api.proxies.stream import StreamProxy
from tickwise_service.api.requests import Id, read_body, stream_id_of

router = APIRouter(prefix="/v1/streams/{id}/ticks", tags=["corrections"])

Seq = Annotated[int, Path(description="That of the tick, as `GET …/ticks` gives it.")]

_MOST_TICKS = 10_000
_UPGRADE_SECONDS = 3.0
_POLL_SECONDS = 0.05
_LOOK_SECONDS = 1.0
_TICK_BODY = {
    "required": True,
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Tick"}, "example": {"price": 2749.48}}},
}


@router.get("", response_model=list[HeldTick], responses=stream_refusals(404))
async def get_ticks(
    request: Request,
    id: Id,
    after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
    limit: Annotated[int, Query(ge=1, le=_MOST_TICKS)] = _MOST_TICKS,
) -> Response:
    """The held ticks whose `seq` is above `after`, as corrected, oldest first. With an `interval`, the closed bars."""
    record = await _record_of(request, id)
    return json_response(await _ask(request, record, "held", {"after": after, "limit": limit}))


@router.put(
    "/{seq}",
    response_model=Posterior,
    responses=PENDING | stream_refusals(404, 413, 429),
    openapi_extra={"requestBody": _TICK_BODY},
)
async def amend_tick(request: Request, id: Id, seq: Seq) -> Response:
    """Replaces a tick, and gives the posterior of the corrected series. If nothing would change, it takes no `seq`."""
    body = await read_body(request)
    record = await _record_of(request, id)
    tick = await asyncio.to_thread(read_json, body, 1)
    return await _correct(request, record, read_amendment(seq, tick, record.settings["input"]))


@router.delete("/{seq}", response_model=Posterior, responses=PENDING | stream_refusals(404, 429))
async def retract_tick(request: Request, id: Id, seq: Seq) -> Response:
    """Withdraws a tick, and gives the posterior of the series without it. Doing so again takes no `seq`."""
    return await _correct(request, await _record_of(request, id), retraction(seq))


async def _record_of(request: Request, id: str) -> StreamRecord:
    """Raises unless a worker of this version could answer for the stream. One that claims it upgrades it."""
    deadline = time.monotonic() + _UPGRADE_SECONDS
    while (record := await store_of(request).record(stream_id_of(id))).format < FORMAT and record.status != "failed":
        if time.monotonic() > deadline:
            raise NoWorkerError("no worker of this version has the stream yet; start one, and stop the earlier ones")
        await asyncio.sleep(_POLL_SECONDS)
    if record.status == "failed":
        raise StreamFailedError(f"the stream has failed, so its ticks cannot be read or corrected: {record.reason}")
    return record


async def _proxy_of(request: Request, record: StreamRecord) -> StreamProxy:
    proxies_of(request).forget_other_than(record.stream, record.generation)
    return await proxies_of(request).get(record.stream)


async def _ask(request: Request, record: StreamRecord, kind: str, arguments: dict[str, Any]) -> bytes:
    """The worker answers once it has taken every entry that `record` knows of."""
    proxy = await _proxy_of(request, record)
    try:
        return await proxy.questions.ask(kind, orjson.dumps({"seq": record.last_seq, **arguments}))
    except NoWorkerError:
        # The cause may be that the stream has failed, or was deleted.
        await _record_of(request, request.path_params["id"])
        raise


async def _correct(request: Request, record: StreamRecord, correction: Record) -> Response:
    store = store_of(request)
    deadline = time.monotonic() + SLOW_SECONDS
    while time.monotonic() < deadline:
        checked = orjson.loads(await _ask(request, record, "check", {"entry": log_entry(0, correction).decode()}))
        if checked is None:
            latest_record, latest = await store.posteriors(record.stream, None, 1)
            return json_response(next(iter(latest.values()), pending(latest_record)), 200 if latest else 202)
        if state := await store.correct(record, correction, CheckedCorrection(**checked)):
            return await _answer(store, await _proxy_of(request, record), state)
        record = await _record_of(request, request.path_params["id"])
    raise NoWorkerError("other ticks or corrections kept overtaking this one; try again shortly")


async def _answer(store: StreamStore, proxy: StreamProxy, state: LogState) -> Response:
    """To the correction that is the last entry in `state`."""
    if state.status == "live":
        with contextlib.suppress(StoreUnavailableError):
            if posterior := await _wait_for_posterior(store, proxy, state.last_seq):
                return json_response(posterior)
    needed = state.seed_length - state.last_seq if state.status == "warming" else None
    return json_response(
        Pending(stream=proxy.stream, seq=state.last_seq, status=state.status, ticks_needed=needed), 202
    )


async def _wait_for_posterior(store: StreamStore, proxy: StreamProxy, seq: int) -> bytes | None:
    """A correction takes longer than a tick's time-out allows, so this waits for as long as a worker is at it."""
    heard: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

    def hear(event: Event) -> None:
        if event.kind == "posteriors" and not heard.done() and 0 <= seq - int(event.words[0]) < len(event.items):
            heard.set_result(event.items[seq - int(event.words[0])])

    proxy.subscribers.add(hear)
    try:
        deadline = time.monotonic() + SLOW_SECONDS
        while not heard.done():
            record, kept = await store.posteriors(proxy.stream, seq - 1, 1)
            if seq in kept and record.generation == proxy.generation:
                return kept[seq]
            is_over = proxy.ended or record.status != "live" or record.published >= seq or time.monotonic() > deadline
            if is_over or await store.lease_token(proxy.stream) is None:
                break
            await asyncio.wait([heard], timeout=_LOOK_SECONDS)
        return heard.result() if heard.done() else None
    finally:
        proxy.subscribers.discard(hear)
