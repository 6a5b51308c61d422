"""Some calls on their way through the store: what to send where, and what the replies mean. It does no I/O.

A call is sent again only after a reply that says that it did nothing. After a broken connection nobody knows, so the
caller gets an error: a repeated append would log a tick twice.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from redis import exceptions

from tickwise.store.connection.calls import Call, Result, Words
from tickwise.store.connection.topology import Node, Topology
from tickwise.store.errors import StoreFullError, StoreLoginError, StoreUnavailableError

# The place, among the calls, of the question of who holds each slot.
_SURVEY = -1
# The first rounds follow each other at once: they are for a redirection, and a script that must be loaded.
_PROMPT_ROUNDS = 3
_PAUSE_SECONDS = 0.02


class RoutedCalls:
    """A client sends each `next_round` until one is empty, and answers for each of its nodes with `hear` or `lose`."""

    def __init__(self, topology: Topology, calls: Sequence[Call[Any]], patience: float) -> None:
        """`topology` says where the `calls` go, and `patience` how many seconds to wait for a slot that is moving."""
        self._topology = topology
        self._deadline = time.monotonic() + patience
        self._rounds = 0
        self._waiting = dict(enumerate(calls))
        self._sent = defaultdict[Node, list[int]](list)
        self.results: list[Any] = [None] * len(calls)
        """A call that failed has a StoreUnavailableError."""
        if topology.stale and calls:
            self._waiting[_SURVEY] = Call("", ("CLUSTER", "SLOTS"))
            topology.stale = False

    @property
    def pause(self) -> float:
        """The seconds to wait before the next round."""
        return _PAUSE_SECONDS if self._waiting and self._rounds >= _PROMPT_ROUNDS else 0.0

    def next_round(self) -> dict[Node, list[Words]]:
        self._sent.clear()
        for index, call in self._waiting.items():
            node = call.place if isinstance(call.place, Node) else self._topology.node_for(call.place.encode())
            self._sent[node].append(index)
        self._rounds += 1
        return {node: [self._waiting[index].words for index in indexes] for node, indexes in self._sent.items()}

    def hear(self, node: Node, replies: Sequence[Any]) -> None:
        """Takes the `replies` of `node`, one for each command of this round. A refusal is among them as its error."""
        for index, reply in zip(self._sent[node], replies, strict=True):
            call = self._waiting.pop(index)
            if index == _SURVEY:
                self._topology.learn(node, reply)
            elif not isinstance(reply, exceptions.RedisError):
                self.results[index] = call.decode(reply) if call.decode else reply
            elif again := self._repeat(node, call, reply):
                self._waiting[index] = again
            else:
                self.results[index] = _explained(reply)

    def lose(self, node: Node, error: Exception) -> None:
        """Fails this round's calls to `node`, whose connection broke with `error`."""
        if isinstance(error, TimeoutError | exceptions.TimeoutError):
            node.silent_since = time.monotonic()
        self._topology.doubt(node)
        for index in self._sent[node]:
            del self._waiting[index]
            if index != _SURVEY:
                self.results[index] = _explained(error)

    def _repeat(self, node: Node, call: Call[Any], error: exceptions.RedisError) -> Call[Any] | None:
        if isinstance(error, exceptions.MovedError):
            self._topology.follow(node, error)
        if self._rounds >= _PROMPT_ROUNDS and time.monotonic() > self._deadline:
            return None
        if isinstance(error, exceptions.NoScriptError) and call.source:
            return call._replace(words=("EVAL", call.source, *call.words[2:]))
        # MOVED is a kind of ASK to redis-py. ASK itself is waited out like TRYAGAIN: a node that is importing a slot
        # refuses a script unless every key that it names is there, and some of a stream's keys never are.
        return call if isinstance(error, exceptions.AskError | exceptions.TryAgainError) else None


def _explained(error: Exception) -> StoreUnavailableError:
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


def checked(result: Result | StoreUnavailableError) -> Result:
    """One of the results of `run_all`, raised if it is an error."""
    if isinstance(result, StoreUnavailableError):
        raise result
    return result
