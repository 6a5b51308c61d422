"""Reads the history that a stream is seeded from."""

from collections.abc import Iterable, Sequence
from typing import Any

from tickwise.engine.plan import Plan
from tickwise.errors import InputError, TooLargeError
from tickwise.schema.gate import Gate
from tickwise.schema.series import as_ticks
from tickwise.schema.spec import LONGEST_HISTORY
from tickwise.schema.tick import Record, read_ticks


def admit_history(history: Any, plan: Plan) -> tuple[list[Record], Gate]:
    """The history's records, which take seq 1 onwards, and the gate as they leave it."""
    ticks, gate = as_ticks(history, plan.settings.input, "history"), Gate(plan.settings.on_late)
    if len(ticks) > LONGEST_HISTORY:
        raise TooLargeError(f"history: has {len(ticks):,} ticks; send at most the last {LONGEST_HISTORY:,}")
    return admit(read_ticks(ticks, plan.settings.input, "history"), [plan], gate, "history"), gate


def admit(records: Iterable[Record], plans: Sequence[Plan], gate: Gate, where: str) -> list[Record]:
    admitted = list[Record]()
    for index, record in enumerate(records):
        if gate.seq_of(record) is None:
            try:
                for plan in plans:
                    plan.check_time(record)
                admitted.append(gate.check(record))
            except InputError as error:
                raise InputError(f"{where}[{index}]: {error}") from None
            gate.remember(admitted[-1], len(admitted))
    return admitted
