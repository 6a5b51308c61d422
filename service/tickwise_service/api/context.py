"""What `app.create_app` keeps for as long as the application runs, as a request or a websocket reaches it."""

from starlette.requests import HTTPConnection

from tickwise.store.streams.stream_store import StreamStore
from tickwise_service.api.proxies.pool import ProxyPool


def store_of(connection: HTTPConnection) -> StreamStore:
    return connection.app.state.store


def proxies_of(connection: HTTPConnection) -> ProxyPool:
    return connection.app.state.proxies
