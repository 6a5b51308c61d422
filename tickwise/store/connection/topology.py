"""Which server holds which keys. A lone server is a cluster of one, which never redirects."""

import time
from dataclasses import dataclass
from typing import Any

import redis
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

# For this long after a server has failed to answer in time, calls to it fail at once.
_REST_SECONDS = 1.0


@dataclass(eq=False)
class Node:
    address: tuple[str, int] | None
    """None is the one in the URL."""
    failed: bool = False
    silent_since: float | None = None

    def needs_probe(self) -> bool:
        """Whether it was silent last time. Raises if that was so recent that it is not worth trying."""
        if self.silent_since is not None and time.monotonic() < self.silent_since + _REST_SECONDS:
            raise redis.ConnectionError("it was silent a moment ago")
        return self.silent_since is not None

    @property
    def options(self) -> dict[str, Any]:
        return {"host": self.address[0], "port": self.address[1]} if self.address else {}


class Topology:
    def __init__(self, host: str) -> None:
        """`host` is the one in the URL."""
        self._host = host
        self._nodes: dict[tuple[str, int] | None, Node] = {None: Node(None)}
        self._usual = self._nodes[None]
        """Gets the keys with no known owner, and redirects those that it does not hold."""
        self._owners: list[Node | None] = []
        """By slot. Empty for a lone server."""
        self.stale = True
        """If so, the next calls also ask who holds each slot."""
        self.version = 0
        """It changes whenever a slot's owner does."""

    @property
    def primaries(self) -> list[Node]:
        return [node for node in dict.fromkeys(self._owners) if node] or [self._usual]

    def owner_of(self, key: bytes) -> Node | None:
        return self._owners[key_slot(key)] if self._owners else None

    def node_for(self, key: bytes) -> Node:
        """A failed owner is passed over, since another node will know if a replica has taken its place."""
        owner = self.owner_of(key)
        return self._usual if owner is None or owner.failed else owner

    def learn(self, asked: Node, slots: Any) -> None:
        """Takes `slots`, the reply of the node `asked` to CLUSTER SLOTS. From a lone server that is an error."""
        if not isinstance(slots, list):
            return
        owners: list[Node | None] = [None] * REDIS_CLUSTER_HASH_SLOTS
        for first, last, *servers in slots:
            # The replicas are noted too, as nodes to ask once their primary has failed.
            primary, *_ = [self._node(asked, (host or b"").decode(), port) for host, port, *_ in servers]
            primary.failed = False
            owners[first : last + 1] = [primary] * (last + 1 - first)
        if owners != self._owners:
            self._owners = owners
            self.version = self.version + 1

    def follow(self, asked: Node, moved: redis.exceptions.MovedError) -> None:
        """Takes the redirection `moved`, which the node `asked` gave."""
        owner = self._node(asked, moved.host, moved.port)
        self._owners = self._owners or [None] * REDIS_CLUSTER_HASH_SLOTS
        owner.failed = False
        if self._owners[moved.slot_id] is not owner:
            self._owners[moved.slot_id] = owner
            self.stale = True
            self.version += 1

    def doubt(self, node: Node) -> None:
        """Notes that the connection to `node` broke."""
        node.failed = True
        self.stale = True
        if node is self._usual:
            nodes = list(self._nodes.values())
            self._usual = nodes[(nodes.index(node) + 1) % len(nodes)]

    def _node(self, asked: Node, host: str, port: int) -> Node:
        """A node that does not know its own address leaves the host empty, which means the one that was asked."""
        asked_host = asked.address[0] if asked.address else self._host
        address = (host or asked_host, port)
        return self._nodes.setdefault(address, Node(address))
