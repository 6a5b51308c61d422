"""Connections and scripts.

redis-py's own retries are off: a repeated append would log a tick twice. Callers see StoreUnavailableError instead.
"""

import contextlib
import functools
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff

from tickwise.errors import InputError
from tickwise.store.errors import StoreUnavailableError

_TIMEOUT = 10.0
_OPTIONS: dict[str, Any] = {"protocol": 2, "socket_connect_timeout": 2.0}


def check_url(url: str) -> None:
    try:
        connect(url).close()
    except ValueError:
        # The URL is left out, since it may hold a password.
        raise InputError("--redis: must be a URL such as redis://host:6379, rediss://host or unix:///path") from None


def connect(url: str) -> Any:
    return redis.Redis.from_url(url, retry=redis.retry.Retry(NoBackoff(), 0), socket_timeout=_TIMEOUT, **_OPTIONS)


def connect_async(url: str, timeout: float | None = _TIMEOUT) -> Any:
    """The pool makes callers wait for a connection; the default one would fail the 101st."""
    retry = redis.asyncio.retry.Retry(NoBackoff(), 0)
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        url, max_connections=32, timeout=_TIMEOUT, retry=retry, socket_timeout=timeout, **_OPTIONS
    )
    return redis.asyncio.Redis.from_pool(pool)


@contextlib.contextmanager
def reaching_store() -> Iterator[None]:
    try:
        yield
    except (redis.RedisError, OSError) as error:
        raise StoreUnavailableError(f"the store did not answer: {error}") from error


def is_reachable(url: str) -> bool:
    with contextlib.suppress(redis.RedisError, OSError), connect(url) as client:
        return bool(client.ping())
    return False


@functools.cache
def _source(name: str) -> str:
    folder = files("tickwise.store") / "lua"
    return (folder / "prelude.lua").read_text() + (folder / f"{name}.lua").read_text()


class Scripts(dict[str, Any]):
    """The files in `lua/`, by name, ready to call on one client."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self._client.register_script(_source(name)))
