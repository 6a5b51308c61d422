"""What a stream must remember when no store does it: the last time, the ids, and the answers to ticks with ids."""

from collections import OrderedDict
from typing import Any, Self

from tickwise.engine.spec.plan import Plan
from tickwise.schema.admission import Admission
from tickwise.schema.posterior import Posterior
from tickwise.schema.tick import Record


class RememberedIds:
    def __init__(self, plan: Plan, admission: Admission) -> None:
        self.admission = admission
        self.answers: OrderedDict[int, Posterior] = OrderedDict()
        self._keep = plan.settings.keep

    def add(self, record: Record, seq: int, posterior: Posterior | None) -> None:
        self.admission.remember(record, seq)
        self.answers.pop(seq - self._keep, None)
        if posterior is not None and record.id is not None:
            self.answers[seq] = posterior

    def to_stored(self) -> dict[str, Any]:
        return {"latest": self.admission.latest, "ids": list(self.admission.ids.items())}

    @classmethod
    def from_stored(cls, plan: Plan, stored: dict[str, Any]) -> Self:
        return cls(plan, Admission(plan.settings.on_late, stored["latest"], stored["ids"]))
