"""Which ticks get into a stream: repeated ids are dropped, and time never runs backwards.

The store's append script applies the same rules to live ticks.
"""

from collections import OrderedDict
from collections.abc import Iterable

from tickwise.errors import LateTickError
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time
from tickwise.schema.validation import shown

REMEMBERED_IDS = 10_000


def late_tick(time: int, latest: int) -> str:
    return (
        f"time: {format_time(time)} is before the last tick's, {format_time(latest)}; send ticks oldest first, "
        'and amend an earlier tick to change it. For raw ticks, but not for bars, the spec may have on_late: "accept"'
    )


def differing_duplicate(tick_id: object, seq: int) -> str:
    return (
        f"the tick with id {shown(tick_id)} was not applied: tick {seq} has that id, with other content. "
        f"To change it, use amend({seq}, tick). To revise a bar, give each version an id of its own, or none"
    )


class Admission:
    def __init__(self, on_late: str, latest: int | None = None, ids: Iterable[tuple[str, int]] = ()) -> None:
        self._on_late = on_late
        self.latest = latest
        self.ids = OrderedDict(ids)

    def copy(self) -> "Admission":
        return Admission(self._on_late, self.latest, self.ids.items())

    def seq_of(self, record: Record) -> int | None:
        """The seq that this tick's id already has, if any."""
        return None if record.id is None else self.ids.get(record.id)

    def check(self, record: Record) -> Record:
        """The record as it will be logged. This changes nothing."""
        if record.time is None or self.latest is None or record.time >= self.latest:
            return record
        if self._on_late == "reject":
            raise LateTickError(late_tick(record.time, self.latest))
        return record._replace(time=self.latest, late=True)

    def remember(self, record: Record, seq: int) -> None:
        if record.time is not None:
            self.latest = record.time
        if record.id is not None:
            self.ids[record.id] = seq
            if len(self.ids) > REMEMBERED_IDS:
                self.ids.popitem(last=False)
