"""What a stream must remember when no store does it: recent ticks to fit, and the answers to ticks with ids."""

from collections import OrderedDict, deque
from collections.abc import Iterable
from typing import Any

from tickwise.engine.plan import Plan
from tickwise.schema.gate import Gate
from tickwise.schema.posterior import Posterior
from tickwise.schema.tick import Record


class Memory:
    def __init__(self, plan: Plan, gate: Gate, recent: Iterable[Record]) -> None:
        self.gate = gate
        self.recent = deque(recent, maxlen=0 if plan.all_fixed else max(plan.window, plan.settings.warmup))
        self.answers: OrderedDict[int, Posterior] = OrderedDict()
        self._keep = plan.settings.keep

    def add(self, record: Record, seq: int, posterior: Posterior | None) -> None:
        self.gate.remember(record, seq)
        self.recent.append(record)
        self.answers.pop(seq - self._keep, None)
        if posterior is not None and record.id is not None:
            self.answers[seq] = posterior

    def to_json(self) -> dict[str, Any]:
        return {"latest": self.gate.latest, "ids": list(self.gate.ids.items()), "recent": list(self.recent)}

    @classmethod
    def from_json(cls, plan: Plan, stored: dict[str, Any]) -> "Memory":
        gate = Gate(plan.settings.on_late, stored["latest"], stored["ids"])
        return cls(plan, gate, (Record(*fields) for fields in stored["recent"]))
