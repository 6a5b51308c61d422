"""Some calls on their way through the store: what to send where, and what the replies mean. It does no I/O.

A call is sent again only after a reply that says that it did nothing. After a broken connection nobody knows, so the
caller gets an error: a repeated append would log a tick twice.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from redis import exceptions

from tickwise.store.connection.calls import Call, Words
from tickwise.store.connection.topology import Node, Topology
from tickwise.store.errors import StoreFullError, StoreLoginError, StoreUnavailableError

_SURVEY = -1
_FREE_LEGS, _PAUSE_SECONDS = 3, 0.02


class RoutedCalls:
    def __init__(self, topology: Topology, calls: Sequence[Call], patience: float) -> None:
        """`patience` is how long to wait for a slot that is on the move."""
        self._topology, self._deadline, self._legs = topology, time.monotonic() + patience, 0
        self._waiting, self._sent = dict(enumerate(calls)), defaultdict[Node, list[int]](list)
        self.replies: list[Any] = [None] * len(calls)
        """A call that failed has a StoreUnavailableError."""
        if topology.stale and calls:
            self._waiting[_SURVEY], topology.stale = Call("", ("CLUSTER", "SLOTS")), False

    @property
    def pause(self) -> float:
        """Before the next leg. The first few are for a redirection and a script that must be loaded."""
        return _PAUSE_SECONDS if self._waiting and self._legs >= _FREE_LEGS else 0.0

    def next_leg(self) -> dict[Node, list[Words]]:
        self._sent.clear()
        for index, (place, _, _) in self._waiting.items():
            self._sent[place if isinstance(place, Node) else self._topology.node_for(place.encode())].append(index)
        self._legs += 1
        return {node: [self._waiting[index].words for index in indexes] for node, indexes in self._sent.items()}

    def hear(self, node: Node, replies: Sequence[Any]) -> None:
        for index, reply in zip(self._sent[node], replies, strict=True):
            call = self._waiting.pop(index)
            if index == _SURVEY:
                self._topology.learn(node, reply)
            elif not isinstance(reply, exceptions.RedisError):
                self.replies[index] = reply
            elif again := self._repeat(node, call, reply):
                self._waiting[index] = again
            else:
                self.replies[index] = explained(reply)

    def lose(self, node: Node, error: Exception) -> None:
        self._topology.doubt(node)
        for index in self._sent[node]:
            del self._waiting[index]
            if index != _SURVEY:
                self.replies[index] = explained(error)

    def _repeat(self, node: Node, call: Call, error: exceptions.RedisError) -> Call | None:
        if isinstance(error, exceptions.MovedError):
            self._topology.follow(node, error)
        if self._legs >= _FREE_LEGS and time.monotonic() > self._deadline:
            return None
        if isinstance(error, exceptions.NoScriptError) and call.source:
            return call._replace(words=("EVAL", call.source, *call.words[2:]))
        # ASK is waited out like TRYAGAIN. A node that is importing a slot refuses a script unless every key that it
        # names is there, and some of a stream's keys never are.
        return call if isinstance(error, exceptions.AskError | exceptions.TryAgainError) else None


def explained(error: Exception) -> StoreUnavailableError:
    code = getattr(error, "status_code", None)
    if code == "OOM":
        return StoreFullError("the store is out of memory; raise its maxmemory, or delete streams")
    if code == "MISCONF":
        return StoreFullError("the store cannot write to its disk, which may be full")
    if isinstance(error, exceptions.AuthenticationError):
        return StoreLoginError("the store refused the user name or password in its URL, or wants one")
    if isinstance(error, exceptions.AskError | exceptions.TryAgainError):
        return StoreUnavailableError("the stream is moving between nodes of the store; try again shortly")
    if isinstance(error, exceptions.ResponseError):
        return StoreUnavailableError(f"the store refused: {error}")
    return StoreUnavailableError(f"the store did not answer: {str(error) or 'it was silent for too long'}")


def checked(reply: Any) -> Any:
    if isinstance(reply, StoreUnavailableError):
        raise reply
    return reply
