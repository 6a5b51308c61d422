"""Looks at a store's servers: whether they answer, and whether their settings can lose data."""

from typing import Any

from tickwise.errors import InputError
from tickwise.store.connection.calls import PING, Call
from tickwise.store.connection.client import StoreClient
from tickwise.store.connection.topology import Node
from tickwise.store.errors import StoreLoginError, StoreUnavailableError
from tickwise.store.formats import decode_hash

_OLDEST_VERSION = 7
_SAFE = {
    "maxmemory-policy": ("noeviction", "it may delete streams' data when it is full"),
    "appendonly": ("yes", "a crash loses every tick since its last dump, if it makes any"),
    "appendfsync": ("always", "a crash or a power cut can lose the latest acknowledged ticks"),
    "no-appendfsync-on-rewrite": ("no", "a power cut during a rewrite can lose acknowledged ticks"),
}


def is_reachable(url: str) -> bool:
    with StoreClient(url) as client:
        return not isinstance(client.run_all([PING])[0], StoreUnavailableError)


def inspect_store(url: str) -> list[str]:
    """Warnings. Raises InputError for a store that can never serve, and StoreUnavailableError for one that is away."""
    with StoreClient(url) as client:
        try:
            client.run(PING)
        except StoreLoginError as error:
            raise InputError(f"--redis: {error}") from None
        return [warning for node in client.topology.primaries for warning in _inspect(client, node)]


def _inspect(client: StoreClient, node: Node) -> list[str]:
    name = "the store's node {}:{}".format(*node.address) if node.address else "the store"
    calls: list[Call[Any]] = [Call(node, ("INFO", "server")), Call(node, ("CONFIG", "GET", *_SAFE))]
    info, flat = client.run_all(calls)
    version = info.partition(b"redis_version:")[2].partition(b".")[0] if isinstance(info, bytes) else b""
    if version.isdigit() and int(version) < _OLDEST_VERSION:
        raise InputError(f"--redis: {name} is version {int(version)}; Tickwise needs {_OLDEST_VERSION} or later")
    if isinstance(flat, StoreUnavailableError):
        wanted = ", ".join(f"{setting} {safe}" for setting, (safe, _) in _SAFE.items())
        return [f"{name} did not show its settings; to lose no data it needs {wanted}"]
    settings = decode_hash(flat)
    return [
        f"{name} has {setting} {settings[setting]}, so {risk}; set it to {safe}"
        for setting, (safe, risk) in _SAFE.items()
        if settings.get(setting, safe) != safe
    ]
