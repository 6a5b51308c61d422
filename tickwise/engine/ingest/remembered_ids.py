"""What a stream must remember when no store does it: the last time, the ids, and the answers to ticks with ids."""

import zlib
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, Self

from tickwise.engine.spec.plan import Plan
from tickwise.schema.admission import REMEMBERED_IDS, Admission
from tickwise.schema.posterior import Posterior
from tickwise.schema.tick import Record


class RememberedIds:
    def __init__(self, plan: Plan, admission: Admission) -> None:
        self.admission = admission
        self.answers: OrderedDict[int, Posterior] = OrderedDict()
        self._keep = plan.settings.keep
        self._digests: OrderedDict[str, int] = OrderedDict()
        """Of each id's tick as it was sent. An id from a snapshot in format 1 has none."""

    def differs(self, record: Record) -> bool:
        """Whether its id is known to have come with other content."""
        return record.id in self._digests and self._digests[record.id or ""] != _digest(record)

    def note_content(self, record: Record) -> None:
        """For a tick that was admitted, but as it was sent: a late one's time has been changed since."""
        if record.id is not None:
            self._digests[record.id] = _digest(record)
            if len(self._digests) > REMEMBERED_IDS:
                self._digests.popitem(last=False)

    def note_history(self, records: Iterable[Record]) -> Record | None:
        """Returns the first that repeats an id with other content."""
        differing = None
        for record in records:
            if record.id not in self._digests:
                self.note_content(record)
            elif differing is None and self.differs(record):
                differing = record
        return differing

    def add(self, record: Record, seq: int, posterior: Posterior | None) -> None:
        self.admission.remember(record, seq)
        self.answers.pop(seq - self._keep, None)
        if posterior is not None and record.id is not None:
            self.answers[seq] = posterior

    def to_stored(self) -> dict[str, Any]:
        ids = list(self.admission.ids.items())
        return {"latest": self.admission.latest, "ids": ids, "digests": list(self._digests.values())}

    @classmethod
    def from_stored(cls, plan: Plan, stored: dict[str, Any]) -> Self:
        ids = cls(plan, Admission(plan.settings.on_late, stored["latest"], stored["ids"]))
        # The digests are those of the newest ids.
        known = list(ids.admission.ids)[len(stored["ids"]) - len(stored["digests"]) :]
        ids._digests.update(zip(known, stored["digests"], strict=True))
        return ids


def _digest(record: Record) -> int:
    content = record.value, record.time, record.rebase, sorted(record.extras.items()), record.closed is False
    return zlib.crc32(repr(content).encode())
