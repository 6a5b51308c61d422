"""`AsyncClient`. `Client` runs one on a thread, so this is where both are written."""

import asyncio
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from tickwise.client.messages import (
    TickAnswer,
    answer_of,
    awaits_a_worker,
    info_of,
    many_records,
    one_tick,
    warn_of_other_content,
    with_id,
)
from tickwise.client.pipeline import AsyncPipeline
from tickwise.client.subscription import AsyncSubscription, OnGap
from tickwise.client.transport import Reply, Transport, path_of
from tickwise.errors import ServiceError, TooLargeError
from tickwise.schema.admission import REMEMBERED_IDS
from tickwise.schema.corrections import HeldTick, read_amendment, retraction
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.posterior import Forecast, Pending, Posterior, SmoothedState
from tickwise.schema.stream_info import StreamInfo
from tickwise.schema.tick import NO_TICK, Record, as_sent, merged

_POLL_SECONDS = 0.05
_TICKS_PAGE = 10_000
_DUPLICATE = "Tickwise-Duplicate"


class AsyncClient:
    """A running service. `url` and `api_key` default to TICKWISE_URL and TICKWISE_API_KEY.

    While the service or its store is away, each call tries again for `retry_for` seconds.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, retry_for: float = 60, timeout: float = 120
    ) -> None:
        self._transport = Transport(url, api_key, retry_for, timeout)
        self._request = self._transport.request

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._transport.close()

    async def create(
        self, /, stream: str, model: str | None = None, *, history: Any = None, wait: bool = True, **spec: Any
    ) -> StreamInfo:
        """Creates the stream, unless it exists with this spec, and waits for any seeding to end."""
        ticks = [as_sent(record) for record in many_records(history, "history")]
        body = spec | {"history": ticks} | ({} if model is None else {"model": model})
        info = info_of(await self._request("PUT", path_of(stream), body))
        return await self.wait(stream) if wait else info

    async def wait(self, stream: str, progress: Callable[[float], object] | None = None) -> StreamInfo:
        """Until the stream is no longer seeding. Raises if it has failed."""
        while (info := await self.info(stream)).status == "seeding":
            if progress:
                progress(info.fit.progress)
            await asyncio.sleep(_POLL_SECONDS)
        if info.status == "failed":
            raise ServiceError(f"the stream {stream!r} has failed: {info.reason}", "stream_failed")
        return info

    async def info(self, stream: str) -> StreamInfo:
        return info_of(await self._request("GET", path_of(stream)))

    async def streams(self) -> list[StreamInfo]:
        pages = [await self._request("GET", "/v1/streams", limit=1000)]
        while (after := pages[-1]["next"]) is not None:
            pages.append(await self._request("GET", "/v1/streams", limit=1000, after=after))
        return [info_of(each) for page in pages for each in page["streams"]]

    async def delete(self, stream: str) -> None:
        """A stream that is not there is no error, since a retry would find just that."""
        try:
            await self._request("DELETE", path_of(stream))
        except ServiceError as error:
            if error.code != "unknown_stream":
                raise

    async def send(self, stream: str, tick: Any = NO_TICK, /, **fields: Any) -> TickAnswer:
        """A number, a dict, or keywords, as in `Stream.update`. It is applied once, however often it is retried."""
        body = one_tick(merged(tick, fields))
        reply = await self._answered("POST", path_of(stream, "/ticks"), body)
        if _DUPLICATE in reply.headers:
            warn_of_other_content(body["id"], reply.document)
        return answer_of(reply.document)

    async def send_batch(self, stream: str, ticks: Any) -> list[TickAnswer]:
        """In one request, accepted whole or not at all. With no posteriors yet, there is one `Pending` for them all."""
        body = [with_id(record) for record in many_records(ticks, "ticks")]
        if len(body) > REMEMBERED_IDS:
            raise TooLargeError(f"ticks: a retry is safe for at most {REMEMBERED_IDS:,} at a time; use send_many")
        if not body:
            return []
        answers, headers = await self._answered("POST", path_of(stream, "/ticks"), body)
        if _DUPLICATE in headers:
            warnings.warn("ticks: one or more repeat an id with other content, and were not applied", stacklevel=2)
        return list(map(answer_of, answers if isinstance(answers, list) else [answers]))

    async def send_many(self, stream: str, ticks: Any) -> list[TickAnswer]:
        """Through a pipeline. If any tick is refused, the others are applied, and the first refusal is raised."""
        records = many_records(ticks, "ticks")
        async with self.pipeline() as pipeline:
            futures = [await pipeline.send(stream, record) for record in records]
        await asyncio.gather(*futures, return_exceptions=True)
        return [future.result() for future in futures]

    async def ticks(self, stream: str, after: int = 0, limit: int | None = None) -> list[HeldTick]:
        """Those that are still held and whose `seq` is above `after`, as corrected, oldest first."""
        held = list[HeldTick]()
        while True:
            wanted = _TICKS_PAGE if limit is None else min(limit - len(held), _TICKS_PAGE)
            page = await self._request("GET", path_of(stream, "/ticks"), after=after, limit=wanted)
            held += map(HeldTick.model_validate, page)
            if len(page) < wanted or len(held) == limit:
                return held
            after = held[-1].seq

    async def amend(self, /, stream: str, seq: int, tick: Any = NO_TICK, **fields: Any) -> Posterior | Pending:
        """Replaces tick `seq`, as `Stream.amend` does. If that changes nothing, the answer is the latest posterior."""
        amendment = read_amendment(seq, merged(tick, fields), "return")
        return await self._correct("PUT", stream, amendment, as_sent(amendment))

    async def retract(self, stream: str, seq: int) -> Posterior | Pending:
        """Withdraws tick `seq`. If it is withdrawn already, the answer is the latest posterior."""
        return await self._correct("DELETE", stream, retraction(seq), None)

    async def _correct(self, method: str, stream: str, correction: Record, body: Any) -> Posterior | Pending:
        """One that is logged is not sent again, since it could undo another writer's later one."""
        answer = await self._request(method, path_of(stream, f"/ticks/{correction.corrects}"), body)
        deadline = time.monotonic() + self._transport.retry_for
        while awaits_a_worker(answer) and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
            kept = await self._request("GET", path_of(stream, "/posteriors"), after=answer["seq"] - 1, limit=1)
            answer = kept[0] if kept else answer
        return (Posterior if "forecast" in answer else Pending).model_validate(answer)

    def pipeline(self, in_flight: int = 256) -> AsyncPipeline:
        return AsyncPipeline(self._transport, in_flight)

    def subscribe(
        self,
        streams: str | Iterable[str],
        *,
        after: Mapping[str, int] | int | None = None,
        conflate: bool = False,
        on_gap: OnGap | None = None,
    ) -> AsyncSubscription:
        """Every posterior after `after`, or from the latest on. It connects at `async with`, or when first read."""
        return AsyncSubscription(self._transport, streams, after, conflate, on_gap)

    async def posterior(self, stream: str) -> Posterior | None:
        """The latest. None until the stream is live."""
        answer = answer_of((await self._answered("GET", path_of(stream, "/posterior"))).document)
        return answer if isinstance(answer, Posterior) else None

    async def posteriors(self, stream: str, after: int = 0, limit: int = 1000) -> list[Posterior]:
        found = await self._request("GET", path_of(stream, "/posteriors"), after=after, limit=limit)
        return list(map(Posterior.model_validate, found))

    async def forecast(self, stream: str, steps: int | None = None, *, horizon: str | None = None) -> list[Forecast]:
        found = await self._ask(stream, "/forecast", "steps", steps=steps, horizon=horizon)
        return list(map(Forecast.model_validate, found["steps"]))

    async def smoothed(self, stream: str, last: int = 100) -> list[SmoothedState]:
        found = await self._ask(stream, "/smoothed", "states", last=last)
        return list(map(SmoothedState.model_validate, found["states"]))

    async def diagnostics(self, stream: str) -> Diagnostics:
        return Diagnostics.model_validate(await self._ask(stream, "/diagnostics", "recent"))

    async def refit(self, stream: str) -> StreamInfo:
        """Starts one in the background."""
        return info_of(await self._request("POST", path_of(stream, "/refit")))

    async def _ask(self, stream: str, route: str, key: str, **query: Any) -> dict[str, Any]:
        """An answer without the `key` says that the stream is not live."""
        found = await self._request("GET", path_of(stream, route), **query)
        if key not in found:
            raise ServiceError(f"the stream {stream!r} is {found['status']}, and has no posterior", "not_live")
        return found

    async def _answered(self, method: str, path: str, body: Any = None) -> Reply:
        deadline = time.monotonic() + self._transport.retry_for
        while True:
            reply = await self._transport.exchange(method, path, body)
            if not awaits_a_worker(reply.document) or time.monotonic() >= deadline:
                return reply
            await asyncio.sleep(_POLL_SECONDS)
