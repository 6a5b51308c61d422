"""Runs the application under uvicorn, with the chores of `tickwise serve` beside it."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Sequence

import uvicorn
from fastapi import FastAPI

from tickwise.store.errors import StoreUnavailableError
from tickwise.store.streams.stream_store import NewStream, StreamStore
from tickwise_service.settings import Settings
from tickwise_service.startup_streams import DEMO_ID, create_unless_stored, demo_stream, until_seeded

logger = logging.getLogger(__name__)

_LARGEST_MESSAGE = 2**20
_PATIENCE_SECONDS = 5


class FrontEnd(uvicorn.Server):
    """`chore` is called now and then until the server starts to stop."""

    def __init__(
        self,
        app: FastAPI,
        settings: Settings,
        streams: Sequence[NewStream],
        stop: threading.Event,
        chore: Callable[[], None],
    ) -> None:
        self._app = app
        self._settings = settings
        self._streams = streams
        self._stop = stop
        self._chore = chore
        super().__init__(
            uvicorn.Config(
                self._app,
                log_config=None,
                access_log=False,
                server_header=False,
                # uvicorn's 5 s would make a quiet bot connect again for each tick.
                timeout_keep_alive=300,
                timeout_graceful_shutdown=5,
                ws_max_size=_LARGEST_MESSAGE,
                # Compression would cost more for each subscriber than the filter does for the tick.
                ws_per_message_deflate=False,
            )
        )

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started and sockets:
            host, port = sockets[0].getsockname()[:2]
            address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
            self._greeting = asyncio.create_task(self._get_ready(self._app.state.store, address))

    async def on_tick(self, counter: int) -> bool:
        self._chore()
        return await super().on_tick(counter) or self._stop.is_set()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._greeting.cancel()
        self._app.state.stopping = True
        await super().shutdown(sockets)

    async def _get_ready(self, store: StreamStore, address: str) -> None:
        logger.info("listening on %s", address)
        streams = [*self._streams, *([await asyncio.to_thread(demo_stream)] if self._settings.demo else [])]
        for new in streams:
            await create_unless_stored(store, new)
        self._streams = ()
        await _wait_for_worker(store)
        if self._settings.demo:
            await until_seeded(store, DEMO_ID)
            logger.info("the stream %r holds simulated prices, not market data", DEMO_ID)
        logger.info("ready: %s", address)


async def _wait_for_worker(store: StreamStore) -> None:
    rounds = 0
    while True:
        reason = "a worker; a first start compiles its kernels"
        try:
            if await store.count_workers():
                return
        except StoreUnavailableError as error:
            reason = f"the store ({error})"
        rounds += 1
        if rounds == 10 * _PATIENCE_SECONDS:
            logger.info("waiting for %s", reason)
        await asyncio.sleep(0.1)
