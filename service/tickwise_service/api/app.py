"""Puts the application together."""

import contextlib
from collections.abc import AsyncIterator

from fastapi import FastAPI

import tickwise
from tickwise_service.api import service_routes, stream_routes, tick_routes, websocket
from tickwise_service.api.hub import Hub
from tickwise_service.api.openapi import complete_openapi
from tickwise_service.api.problems import answer_errors_with_problems
from tickwise_service.api.requests import RouteOnRawPath

_DESCRIPTION = """Streaming Bayesian inference for market data. Create a stream from a price history, post a tick, and
get back the posterior of the hidden state and of the parameters, with a forecast of the next tick.

The websocket at `/v1/ws` takes the ops `subscribe`, `unsubscribe` and `tick`; `docs/api.md` describes it."""


def create_app(store_url: str, reply_timeout: float) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.hub = Hub(store_url, reply_timeout)
        yield
        await app.state.hub.close()

    app = FastAPI(
        title="Tickwise", version=tickwise.__version__, description=_DESCRIPTION, lifespan=lifespan, redoc_url=None
    )
    # Routes are tried in order, so the one that ticks take comes first.
    for routes in (tick_routes, stream_routes, service_routes, websocket):
        app.include_router(routes.router)
    app.add_middleware(RouteOnRawPath)
    answer_errors_with_problems(app)
    complete_openapi(app)
    return app
