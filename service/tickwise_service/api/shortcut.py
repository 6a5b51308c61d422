"""Takes a plain POST of ticks straight to its route. FastAPI's routing and parameters would add a tenth to its time."""

import re

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from tickwise.errors import TickwiseError
from tickwise_service.api.problems import refusal
from tickwise_service.api.tick_routes import post_ticks

_TICKS = re.compile("/v1/streams/([^/]+)/ticks")


class TickShortcut:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope.get("method") == "POST" and not scope["query_string"] and (found := _TICKS.fullmatch(scope["path"])):
            try:
                app = await post_ticks(Request(scope, receive), found[1])
            except TickwiseError as error:
                app = refusal(error)
        await app(scope, receive, send)
