"""What a stream must remember when no store does it: the last time, the ids, and the answers to ticks with ids."""

from collections import OrderedDict
from typing import Any

from tickwise.engine.plan import Plan
from tickwise.schema.gate import Gate
from tickwise.schema.posterior import Posterior
from tickwise.schema.tick import Record


class Memory:
    def __init__(self, plan: Plan, gate: Gate) -> None:
        self.gate = gate
        self.answers: OrderedDict[int, Posterior] = OrderedDict()
        self._keep = plan.settings.keep

    def add(self, record: Record, seq: int, posterior: Posterior | None) -> None:
        self.gate.remember(record, seq)
        self.answers.pop(seq - self._keep, None)
        if posterior is not None and record.id is not None:
            self.answers[seq] = posterior

    def to_json(self) -> dict[str, Any]:
        return {"latest": self.gate.latest, "ids": list(self.gate.ids.items())}

    @classmethod
    def from_json(cls, plan: Plan, stored: dict[str, Any]) -> "Memory":
        gate = Gate(plan.settings.on_late, stored["latest"], stored["ids"])
        return cls(plan, gate)
