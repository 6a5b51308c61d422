"""The feeds of the streams that this front end is serving."""

import asyncio
import contextlib
import functools

from starlette.requests import HTTPConnection

from tickwise.engine.warm_up import DEFAULT, Kernels
from tickwise.store.channels import SUBSCRIBED
from tickwise.store.errors import UnknownStreamError
from tickwise.store.formats import Event
from tickwise.store.front import FrontStore
from tickwise.store.listener import Listener
from tickwise_service.api.feed import Feed
from tickwise_service.api.problems import NoWorkerError

# A feed outlives its last request by this long, so that a quiet stream's next tick needs no new subscription.
_LINGER_SECONDS = 300.0


class Hub:
    def __init__(self, store: FrontStore, reply_timeout: float) -> None:
        self.store, self._listener, self._reply_timeout = store, Listener(store.link), reply_timeout
        self.closing, self._compiled = False, {DEFAULT}
        self._feeds: dict[str, Feed] = {}
        self._opening: dict[str, asyncio.Task[Feed]] = {}
        self._sweeper = asyncio.create_task(self._sweep_forever())

    async def close(self) -> None:
        self._sweeper.cancel()
        await self._listener.close()
        await self.store.close()

    async def feed(self, stream_id: str) -> Feed:
        feed = self._feeds.get(stream_id)
        if feed is None or feed.ended or stream_id in self._opening:
            if stream_id not in self._opening:
                self._opening[stream_id] = asyncio.create_task(self._open(stream_id))
            feed = await asyncio.shield(self._opening[stream_id])
        feed.touch()
        return feed

    async def until_compiled(self, stream_id: str, kernels: Kernels) -> None:
        """Waits while the stream's worker, if there is one, compiles a model that no stream here has had yet."""
        if kernels not in self._compiled and await self.store.count_workers():
            with contextlib.suppress(NoWorkerError):
                await (await self.feed(stream_id)).asker.ask("ready", b"")
                self._compiled.add(kernels)

    def forget_other_than(self, stream_id: str, generation: str | None) -> None:
        feed = self._feeds.get(stream_id)
        if feed and feed.generation != generation:
            feed.end()

    async def _open(self, stream_id: str) -> Feed:
        try:
            feed = self._feeds[stream_id] = Feed(self.store, await self.store.record(stream_id), self._reply_timeout)
            await self._listener.listen(stream_id, functools.partial(self._hear, feed))
            # A deletion just before the subscription took hold would have gone unheard.
            self.forget_other_than(stream_id, (await self.store.record(stream_id)).generation)
            if feed.ended:
                raise UnknownStreamError(stream_id)
            return feed
        except BaseException:
            self.forget_other_than(stream_id, None)
            raise
        finally:
            del self._opening[stream_id]

    def _hear(self, feed: Feed, event: Event) -> None:
        if not feed.ended and (event is SUBSCRIBED or event.generation == feed.generation):
            feed.hear(event)

    async def _sweep_forever(self) -> None:
        while True:
            await asyncio.sleep(10)
            for stream_id in list(self._feeds):
                feed = self._feeds[stream_id]
                if stream_id not in self._opening and (feed.ended or feed.idle_for(_LINGER_SECONDS)):
                    del self._feeds[stream_id]
                    self._listener.forget(stream_id)


def hub_of(connection: HTTPConnection) -> Hub:
    return connection.app.state.hub
