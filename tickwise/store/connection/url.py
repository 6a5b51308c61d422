"""A store's URL. It may hold a password, so no message quotes it."""

import re
from typing import Any
from urllib.parse import urlsplit

import redis
import redis.asyncio.connection
import redis.asyncio.retry
import redis.connection
import redis.retry
from redis.backoff import NoBackoff

from tickwise.errors import InputError

TIMEOUT = 4.0
"""Seconds of silence after which a server counts as away."""
PROBE_TIMEOUT = 0.5
"""The same for one that was silent last time."""
PATIENCE = 2.0
"""Seconds for which a call usually waits for a slot that is moving."""
BROKEN = (redis.RedisError, OSError)
_OPTIONS = {"protocol": 2, "socket_connect_timeout": 2.0}
_PASSWORD = re.compile(r"(?<=://)\S*(?=@)|(?<=password=)[^&\s]+", re.IGNORECASE)


def check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        # An unescaped / ? or # in a password would leave its start where the host should be, and so in messages.
        if parts.scheme != "unix" and "@" in parts.path + parts.query + parts.fragment:
            raise ValueError
        redis.ConnectionPool(**blocking_options(url)).make_connection()
    except (ValueError, TypeError, redis.RedisError):
        raise InputError(
            "--redis: must be a URL such as redis://:password@host:6379, rediss://host or unix:///path, with any "
            "password percent-encoded"
        ) from None


def blocking_options(url: str) -> dict[str, Any]:
    """For redis-py's connections, whose own retries are off."""
    own = {"retry": redis.retry.Retry(NoBackoff(), 0), "socket_timeout": TIMEOUT}
    return dict(redis.connection.parse_url(url)) | _OPTIONS | own  # type: ignore[no-untyped-call]


def async_options(url: str) -> dict[str, Any]:
    """With no time-out on a read: a subscription may be quiet for long, and calls watch for silence themselves."""
    own = {"retry": redis.asyncio.retry.Retry(NoBackoff(), 0), "socket_timeout": None}
    return dict(redis.asyncio.connection.parse_url(url)) | _OPTIONS | own


def without_passwords(text: str) -> str:
    return _PASSWORD.sub("***", text)
