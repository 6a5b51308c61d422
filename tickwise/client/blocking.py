"""`Client`: an `AsyncClient` on a thread of its own, which also keeps websockets alive between calls."""

import asyncio
import concurrent.futures
import contextlib
import functools
import threading
import weakref
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from tickwise.client.asynchronous import AsyncClient
from tickwise.client.messages import TickAnswer
from tickwise.client.pipeline import AsyncPipeline
from tickwise.client.subscription import AsyncSubscription, OnGap
from tickwise.errors import ServiceError
from tickwise.schema.posterior import Posterior
from tickwise.schema.tick import NO_TICK

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Thread:
    def __init__(self, client: AsyncClient) -> None:
        self._client = client
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._stopped = False
        self._thread = threading.Thread(target=self._serve, name="tickwise-client", daemon=True)
        self.subscriptions: set[AsyncSubscription] = set()
        self._thread.start()

    def _serve(self) -> None:
        # The runner cancels whatever is still under way when it closes.
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._until_stopped())

    async def _until_stopped(self) -> None:
        await self._stopping.wait()
        await asyncio.gather(self._client.close(), *(each.close() for each in self.subscriptions))

    def stop(self) -> None:
        self._stopped = True
        self._loop.call_soon_threadsafe(self._stopping.set)
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def start(self, work: Coroutine[Any, Any, Result]) -> concurrent.futures.Future[Result]:
        if self._stopped or not self._thread.is_alive():
            work.close()
            raise ServiceError("the client is closed, or was made before this process forked", "closed")
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def run(self, work: Coroutine[Any, Any, Result]) -> Result:
        future = self.start(work)
        try:
            return future.result()
        except concurrent.futures.CancelledError:
            raise ServiceError("the client is closed", "closed") from None
        finally:
            # After Ctrl-C, the call must not go on unseen.
            future.cancel()


def _blocking(
    method: Callable[Concatenate[AsyncClient, Arguments], Coroutine[Any, Any, Result]],
) -> Callable[Concatenate["Client", Arguments], Result]:
    @functools.wraps(method)
    def call(self: "Client", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return self._thread.run(method(self._client, *arguments, **keywords))

    return call


class Client:
    """A running service. `url` and `api_key` default to TICKWISE_URL and TICKWISE_API_KEY.

    While the service or its store is away, each call tries again for `retry_for` seconds. Threads may share one.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, retry_for: float = 60, timeout: float = 120
    ) -> None:
        self._client = AsyncClient(url, api_key, retry_for=retry_for, timeout=timeout)
        self._thread = _Thread(self._client)
        self._stop = weakref.finalize(self, self._thread.stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stop()

    create = _blocking(AsyncClient.create)
    wait = _blocking(AsyncClient.wait)
    info = _blocking(AsyncClient.info)
    streams = _blocking(AsyncClient.streams)
    delete = _blocking(AsyncClient.delete)
    send = _blocking(AsyncClient.send)
    send_batch = _blocking(AsyncClient.send_batch)
    send_many = _blocking(AsyncClient.send_many)
    ticks = _blocking(AsyncClient.ticks)
    amend = _blocking(AsyncClient.amend)
    retract = _blocking(AsyncClient.retract)
    posterior = _blocking(AsyncClient.posterior)
    posteriors = _blocking(AsyncClient.posteriors)
    forecast = _blocking(AsyncClient.forecast)
    smoothed = _blocking(AsyncClient.smoothed)
    diagnostics = _blocking(AsyncClient.diagnostics)
    refit = _blocking(AsyncClient.refit)

    def pipeline(self, in_flight: int = 256) -> "Pipeline":
        return Pipeline(self, self._client.pipeline(in_flight))

    def subscribe(
        self,
        streams: str | Iterable[str],
        *,
        after: Mapping[str, int] | int | None = None,
        conflate: bool = False,
        on_gap: OnGap | None = None,
    ) -> "Subscription":
        """Every posterior after `after`, or from the latest on. It has subscribed by the time it returns."""
        return Subscription(self, self._client.subscribe(streams, after=after, conflate=conflate, on_gap=on_gap))


class Pipeline:
    """Leaving its `with` block waits for every answer."""

    def __init__(self, client: Client, pipeline: AsyncPipeline) -> None:
        self._client = client
        self._pipeline = pipeline

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._client._thread.run(self._pipeline.__aexit__(*failure))

    def send(self, stream: str, tick: Any = NO_TICK, /, **fields: Any) -> concurrent.futures.Future[TickAnswer]:
        """Waits only for room. The future gives the tick's answer, or raises its refusal."""
        thread = self._client._thread
        return thread.start(_awaited(thread.run(self._pipeline.send(stream, tick, **fields))))


async def _awaited(answer: Awaitable[Result]) -> Result:
    return await answer


class Subscription:
    """It ends when it is closed or all its streams have been deleted, and raises if one fails."""

    def __init__(self, client: Client, subscription: AsyncSubscription) -> None:
        self._client = client
        self._subscription = subscription
        client._thread.run(subscription.__aenter__())
        client._thread.subscriptions.add(subscription)
        # A `for` loop that breaks leaves nothing to call `close` on.
        self._finalizer = weakref.finalize(self, _close_soon, client._thread, subscription)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._finalizer()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Posterior:
        try:
            if self._finalizer.alive:
                return self._client._thread.run(self._subscription.__anext__())
        except StopAsyncIteration:
            self.close()
        raise StopIteration


def _close_soon(thread: _Thread, subscription: AsyncSubscription) -> None:
    thread.subscriptions.discard(subscription)
    with contextlib.suppress(ServiceError):
        thread.start(subscription.close())
