"""Requests and websockets to one service."""

import contextlib
import os
from collections.abc import AsyncIterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

import httpx
import orjson
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

from tickwise.client.retries import PassingError, Patience, refusal
from tickwise.errors import InputError, ServiceError
from tickwise.schema.spec import check_stream_id
from tickwise.schema.validation import shown

DEFAULT_URL = "http://127.0.0.1:8000"
_CONNECT_SECONDS = 5.0
# The service closes an idle connection after 5 s, and a request must not race with that.
_IDLE_SECONDS = 4.0
_PROXY_FAILURES = (502, 503, 504)


def path_of(stream_id: str, route: str = "") -> str:
    # Dots are encoded too, or the id ".." would be read as a step up the path.
    return f"/v1/streams/{quote(check_stream_id(stream_id), safe='').replace('.', '%2E')}{route}"


def to_json(document: Any) -> bytes:
    try:
        return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
    except TypeError as error:
        raise InputError(f"cannot be sent as JSON: {error}") from None


class Reply(NamedTuple):
    document: Any
    headers: Mapping[str, str]


class Transport:
    def __init__(self, url: str | None, api_key: str | None, retry_for: float, timeout: float) -> None:
        self.url = (url or os.environ.get("TICKWISE_URL") or DEFAULT_URL).rstrip("/")
        self.retry_for = retry_for
        key = api_key or os.environ.get("TICKWISE_API_KEY")
        if key and not (key.isascii() and key.isprintable() and key == key.strip()):
            raise InputError("api_key: must be ASCII characters with no spaces")
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._by_proxy = _host_of(self.url) not in ("127.0.0.1", "localhost", "::1")
        self._http = httpx.AsyncClient(
            headers=self._headers,
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS), pool=None),
            limits=httpx.Limits(keepalive_expiry=_IDLE_SECONDS),
            trust_env=self._by_proxy,
        )

    def patience(self) -> Patience:
        return Patience(self.url, self.retry_for)

    async def close(self) -> None:
        await self._http.aclose()

    async def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """It may be sent several times, so it must be safe to repeat."""
        return (await self.exchange(method, path, body, **query)).document

    async def exchange(self, method: str, path: str, body: Any = None, **query: Any) -> Reply:
        """As `request`, with the answer's headers too."""
        patience = self.patience()
        content = None if body is None else to_json(body)
        parameters = {name: value for name, value in query.items() if value is not None}
        while True:
            try:
                response = await self._http.request(method, self.url + path, content=content, params=parameters)
                return Reply(self._read(response.status_code, response.content), response.headers)
            except (httpx.TransportError, PassingError) as error:
                await patience.wait(str(error) or type(error).__name__)

    def _read(self, status: int, body: bytes | bytearray) -> Any:
        if 200 <= status < 300:
            with contextlib.suppress(ValueError):
                return orjson.loads(body or b"null")
        raise self._failure(status, body)

    def _failure(self, status: int, body: bytes | bytearray) -> Exception:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            return refusal(orjson.loads(body))
        if status in _PROXY_FAILURES:
            return PassingError(f"status {status}")
        return ServiceError(f"{self.url} does not answer like Tickwise (status {status})", "not_tickwise")

    @contextlib.asynccontextmanager
    async def websocket(self) -> AsyncIterator[ClientConnection]:
        """A connection that cannot be made, or that breaks, raises PassingError."""
        try:
            async with connect(
                f"ws{self.url[4:]}/v1/ws",
                additional_headers=self._headers,
                proxy=self._by_proxy or None,
                open_timeout=_CONNECT_SECONDS,
                close_timeout=1,
                compression=None,
                max_size=2**24,
            ) as socket:
                yield socket
        except InvalidStatus as error:
            raise self._failure(error.response.status_code, error.response.body) from None
        except (OSError, EOFError, WebSocketException) as error:
            raise PassingError(str(error) or type(error).__name__) from None


async def receive(socket: ClientConnection) -> dict[str, Any]:
    return orjson.loads(await socket.recv(decode=False))


def _host_of(url: str) -> str:
    with contextlib.suppress(ValueError, httpx.InvalidURL):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and httpx.URL(url):
            return parts.hostname
    raise InputError(f"url: must be like {DEFAULT_URL}; got {shown(url)}")
