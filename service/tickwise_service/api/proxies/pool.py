"""The proxies of the streams that this front end is serving."""

import asyncio
import contextlib

from tickwise.precompile import DEFAULT, Kernels
from tickwise.store.connection.async_subscriber import AsyncSubscriber
from tickwise.store.errors import UnknownStreamError
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.problems import NoWorkerError
from tickwise_service.api.proxies.stream import StreamProxy

# A proxy outlives its last request by this long, so that a quiet stream's next tick needs no new subscription.
_LINGER_SECONDS = 300.0


class ProxyPool:
    def __init__(self, store: StreamStore, reply_timeout: float) -> None:
        """`reply_timeout` is the seconds for which a request waits for a worker that makes no progress."""
        self._store = store
        self._subscriber = AsyncSubscriber(store.client)
        self._reply_timeout = reply_timeout
        self._compiled = {DEFAULT}
        self._proxies: dict[str, StreamProxy] = {}
        self._opening: dict[str, asyncio.Task[StreamProxy]] = {}
        self._sweeper = asyncio.create_task(self._sweep_forever())

    async def close(self) -> None:
        self._sweeper.cancel()
        await self._subscriber.close()

    async def get(self, stream_id: str) -> StreamProxy:
        """The proxy of `stream_id`, which hears every event from now on. Raises if there is no such stream."""
        proxy = self._proxies.get(stream_id)
        if proxy is None or proxy.ended or stream_id in self._opening:
            if stream_id not in self._opening:
                self._opening[stream_id] = asyncio.create_task(self._open(stream_id))
            proxy = await asyncio.shield(self._opening[stream_id])
        proxy.touch()
        return proxy

    async def until_compiled(self, stream_id: str, kernels: Kernels) -> None:
        """Waits while the worker of `stream_id`, if there is one, compiles `kernels` that no stream here has had."""
        if kernels not in self._compiled and await self._store.count_workers():
            with contextlib.suppress(NoWorkerError):
                proxy = await self.get(stream_id)
                await proxy.questions.ask("ready", b"")
                self._compiled.add(kernels)

    def forget_other_than(self, stream_id: str, generation: str | None) -> None:
        """Ends the proxy of `stream_id` unless it belongs to this `generation`. None means that the stream is gone."""
        proxy = self._proxies.get(stream_id)
        if proxy and proxy.generation != generation:
            proxy.end()

    async def _open(self, stream_id: str) -> StreamProxy:
        try:
            proxy = StreamProxy(self._store, await self._store.record(stream_id), self._reply_timeout)
            self._proxies[stream_id] = proxy
            await self._subscriber.listen(proxy.channel, proxy.hear)
            # A deletion just before the subscription took hold would have gone unheard.
            record = await self._store.record(stream_id)
            self.forget_other_than(stream_id, record.generation)
            if proxy.ended:
                raise UnknownStreamError(stream_id)
            return proxy
        except BaseException:
            self.forget_other_than(stream_id, None)
            raise
        finally:
            del self._opening[stream_id]

    async def _sweep_forever(self) -> None:
        while True:
            await asyncio.sleep(10)
            for stream_id, proxy in list(self._proxies.items()):
                if stream_id not in self._opening and (proxy.ended or proxy.idle_for(_LINGER_SECONDS)):
                    del self._proxies[stream_id]
                    self._subscriber.forget(proxy.channel)
