"""The notices that travel on channels. They only save time: whatever one says can also be read, or asked again."""

from typing import NamedTuple


class Event(NamedTuple):
    """On the wire, the line `kind generation word...`, then a line for each item."""

    kind: str
    generation: str
    words: list[str]
    items: list[bytes]

    @classmethod
    def decode(cls, message: bytes) -> "Event":
        head, *items = message.split(b"\n")
        kind, generation, *words = head.decode().split(" ")
        return cls(kind, generation, words, items)

    def encode(self) -> bytes:
        head = " ".join([self.kind, self.generation, *self.words])
        return b"\n".join([head.encode(), *self.items])


SUBSCRIBED = Event("subscribed", "", [], [])
"""A subscription has taken hold, for the first time or again. Earlier events may have been lost."""
