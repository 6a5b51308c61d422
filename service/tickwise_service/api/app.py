"""Puts the application together."""

import contextlib
from collections.abc import AsyncIterator, Callable

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

import tickwise
from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.access import AccessCheck, ApiKeys
from tickwise_service.api.openapi import complete_openapi
from tickwise_service.api.problems import answer_errors_with_problems
from tickwise_service.api.proxies.pool import ProxyPool
from tickwise_service.api.requests import RouteOnRawPath
from tickwise_service.api.routes import corrections, dashboard, files, posteriors, service, streams, ticks
from tickwise_service.api.sockets import session
from tickwise_service.settings import Settings

_DESCRIPTION = """Streaming Bayesian inference for market data. Create a stream from a price history, post a tick, and
get back the posterior of the hidden state and of the parameters, with a forecast of the next tick.

The websocket at `/v1/ws` takes the ops `subscribe`, `unsubscribe`, `tick` and `auth`; `docs/api.md` describes it."""


def create_app(
    settings: Settings, store_url: str, *, on_loopback: bool, shortage: Callable[[], str | None] | None
) -> FastAPI:
    """
    Args:
        settings: the service's.
        store_url: the user's own store, or the embedded one.
        on_loopback: whether only this machine can reach the service, which decides the names that it answers to.
        shortage: says why the store has no room for more, where that is known without asking it.
    """

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.store = StreamStore(store_url, settings.limits, shortage)
        app.state.proxies = ProxyPool(app.state.store, settings.reply_timeout)
        yield
        await app.state.proxies.close()
        await app.state.store.close()

    app = FastAPI(
        title="Tickwise",
        version=tickwise.__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        # A redirection is built from the request's own Host, and most clients would not follow it with their body.
        redirect_slashes=False,
    )
    app.state.keys = ApiKeys(settings)
    app.state.sockets = session.SocketCount(settings.max_websockets)
    app.state.stopping = False
    for routes in (ticks, corrections, posteriors, streams, service, files, dashboard, session):
        app.include_router(routes.router)
    # The last to be added sees a request first.
    app.add_middleware(RouteOnRawPath)
    app.add_middleware(AccessCheck, settings=settings, keys=app.state.keys, on_loopback=on_loopback)
    if origins := settings.allowed_origins:
        exposed = ["Tickwise-Last-Seq", "Tickwise-Skipped-Rows", "Tickwise-Duplicate", "Retry-After"]
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=exposed
        )
    answer_errors_with_problems(app)
    complete_openapi(app, settings.has_keys)
    return app
