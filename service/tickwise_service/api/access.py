"""Who may call: keys, and the checks of Host and Origin that keep web pages away from a local service."""

import contextlib
import functools
import hashlib
import hmac
import ipaddress
import socket
from enum import IntEnum
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from tickwise.schema.validation import shown
from tickwise_service.api.problems import (
    ForbiddenHostError,
    ForbiddenOriginError,
    ReadOnlyKeyError,
    UnauthorizedError,
    refusal,
)
from tickwise_service.settings import Settings

OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json"})


class Access(IntEnum):
    NONE = 0
    READ = 1
    WRITE = 2

    def require(self, needed: "Access") -> None:
        """Raises unless this is at least the `needed` access."""
        if self is Access.NONE:
            raise UnauthorizedError(
                "this needs a key, as Authorization: Bearer KEY, or on a websocket with the op auth"
            )
        if self < needed:
            raise ReadOnlyKeyError("this key may only read; use a write key")


class ApiKeys:
    def __init__(self, settings: Settings) -> None:
        listed = ((settings.read_keys, Access.READ), (settings.api_keys, Access.WRITE))
        self._digests = [(_digest(key), access) for keys, access in listed for key in keys]

    def access_of(self, key: str | None) -> Access:
        """Raises for a wrong `key`. Digests have one length and all are compared, so the time taken tells nothing."""
        if not self._digests:
            return Access.WRITE
        if key is None:
            return Access.NONE
        given = _digest(key)
        found = max(access * hmac.compare_digest(given, known) for known, access in self._digests)
        if not found:
            raise UnauthorizedError("the key is not known")
        return Access(found)


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode(errors="backslashreplace")).digest()


class AccessCheck:
    """Refuses a request before its body is read. A websocket's access is left in its scope."""

    def __init__(self, app: ASGIApp, settings: Settings, keys: ApiKeys, on_loopback: bool) -> None:
        self._app = app
        self._keys = keys
        self._origins = set(settings.allowed_origins)
        self._hosts = {"localhost", settings.host.lower(), *settings.allowed_hosts}
        if not on_loopback:
            self._hosts.add(socket.gethostname().lower())
        # A page that has rebound its name to this address still has no key, and clients on a network use many names.
        self._any_host = settings.has_keys and not (on_loopback or settings.allowed_hosts)
        self._knows = functools.lru_cache(64)(self._is_own)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] != "lifespan":
            try:
                self._check(scope, Headers(scope=scope))
            except (ForbiddenHostError, ForbiddenOriginError, ReadOnlyKeyError, UnauthorizedError) as error:
                app = refusal(error)
        await app(scope, receive, send)

    def _check(self, scope: Scope, headers: Headers) -> None:
        host = headers.get("host", "").lower()
        if not (self._any_host or self._knows(host)):
            raise ForbiddenHostError(f"Host: {shown(host)} is not a name of this service; add it to --allowed-hosts")
        self._check_origin(host, headers)
        reads = scope["type"] == "websocket" or scope["method"] in ("GET", "HEAD")
        if reads and (scope["path"] in OPEN_PATHS or scope["path"].startswith("/dashboard/")):
            return
        scheme, _, key = headers.get("authorization", "").partition(" ")
        scope["access"] = self._keys.access_of(key.strip() if scheme.lower() == "bearer" else None)
        # A browser cannot put a header on a websocket, so that may send its key as its first message.
        if scope["type"] == "http":
            scope["access"].require(Access.READ if reads else Access.WRITE)

    def _is_own(self, host: str) -> bool:
        """An address is always safe: only a name can be made to point here by someone else."""
        with contextlib.suppress(ValueError):
            name = (urlsplit(f"//{host}").hostname or "localhost").rstrip(".")
            return name in self._hosts or name.endswith(".localhost") or bool(ipaddress.ip_address(name))
        return False

    def _check_origin(self, host: str, headers: Headers) -> None:
        origin = headers.get("origin", "").lower()
        if origin in self._origins or origin in (f"http://{host}", f"https://{host}"):
            return
        # An image or a script tag sends no Origin, but the browser says where it is from. Following a link is fine.
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if origin or (foreign and headers.get("sec-fetch-dest") != "document"):
            raise ForbiddenOriginError(
                f"Origin: a page at {shown(origin or 'another site')} may not call this; add it to --allowed-origins"
            )
