"""The proxies of the streams that this front end is serving."""

import asyncio
import contextlib
import functools

from starlette.requests import HTTPConnection

from tickwise.engine.warm_up import DEFAULT, Kernels
from tickwise.store.connection.async_subscriber import AsyncSubscriber
from tickwise.store.connection.routed_channels import SUBSCRIBED
from tickwise.store.errors import UnknownStreamError
from tickwise.store.formats import Event
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.problems import NoWorkerError
from tickwise_service.api.proxies.stream import StreamProxy

# A proxy outlives its last request by this long, so that a quiet stream's next tick needs no new subscription.
_LINGER_SECONDS = 300.0


class ProxyPool:
    def __init__(self, store: StreamStore, reply_timeout: float) -> None:
        self.store, self._subscriber, self._reply_timeout = store, AsyncSubscriber(store.client), reply_timeout
        self.closing, self._compiled = False, {DEFAULT}
        self._proxies: dict[str, StreamProxy] = {}
        self._opening: dict[str, asyncio.Task[StreamProxy]] = {}
        self._sweeper = asyncio.create_task(self._sweep_forever())

    async def close(self) -> None:
        self._sweeper.cancel()
        await self._subscriber.close()
        await self.store.close()

    async def proxy(self, stream_id: str) -> StreamProxy:
        proxy = self._proxies.get(stream_id)
        if proxy is None or proxy.ended or stream_id in self._opening:
            if stream_id not in self._opening:
                self._opening[stream_id] = asyncio.create_task(self._open(stream_id))
            proxy = await asyncio.shield(self._opening[stream_id])
        proxy.touch()
        return proxy

    async def until_compiled(self, stream_id: str, kernels: Kernels) -> None:
        """Waits while the stream's worker, if there is one, compiles a model that no stream here has had yet."""
        if kernels not in self._compiled and await self.store.count_workers():
            with contextlib.suppress(NoWorkerError):
                await (await self.proxy(stream_id)).questions.ask("ready", b"")
                self._compiled.add(kernels)

    def forget_other_than(self, stream_id: str, generation: str | None) -> None:
        proxy = self._proxies.get(stream_id)
        if proxy and proxy.generation != generation:
            proxy.end()

    async def _open(self, stream_id: str) -> StreamProxy:
        try:
            proxy = self._proxies[stream_id] = StreamProxy(
                self.store, await self.store.record(stream_id), self._reply_timeout
            )
            await self._subscriber.listen(stream_id, functools.partial(self._hear, proxy))
            # A deletion just before the subscription took hold would have gone unheard.
            self.forget_other_than(stream_id, (await self.store.record(stream_id)).generation)
            if proxy.ended:
                raise UnknownStreamError(stream_id)
            return proxy
        except BaseException:
            self.forget_other_than(stream_id, None)
            raise
        finally:
            del self._opening[stream_id]

    def _hear(self, proxy: StreamProxy, event: Event) -> None:
        if not proxy.ended and (event is SUBSCRIBED or event.generation == proxy.generation):
            proxy.hear(event)

    async def _sweep_forever(self) -> None:
        while True:
            await asyncio.sleep(10)
            for stream_id in list(self._proxies):
                proxy = self._proxies[stream_id]
                if stream_id not in self._opening and (proxy.ended or proxy.idle_for(_LINGER_SECONDS)):
                    del self._proxies[stream_id]
                    self._subscriber.forget(stream_id)


def pool_of(connection: HTTPConnection) -> ProxyPool:
    return connection.app.state.pool
