"""Admits many ticks at once: the history that a stream is seeded from, or a batch."""

from collections.abc import Iterable, Sequence
from typing import Any

from tickwise.engine.spec.plan import Plan
from tickwise.errors import InputError, TooLargeError
from tickwise.schema.admission import Admission
from tickwise.schema.series import as_ticks
from tickwise.schema.spec import LONGEST_HISTORY
from tickwise.schema.tick import Record, read_ticks


def admit_history(history: Any, plan: Plan) -> tuple[list[Record], Admission]:
    """The history's records, which take seq 1 onwards, and the admission as they leave it."""
    admission = Admission(plan.settings.on_late)
    return admit(read_history(history, plan), [plan], admission, "history"), admission


def read_history(history: Any, plan: Plan) -> list[Record]:
    ticks = as_ticks(history, plan.settings.input, "history")
    if len(ticks) > LONGEST_HISTORY:
        raise TooLargeError(f"history: has {len(ticks):,} ticks; send at most the last {LONGEST_HISTORY:,}")
    return read_ticks(ticks, plan.settings.input, "history")


def admit(records: Iterable[Record], plans: Sequence[Plan], admission: Admission, where: str) -> list[Record]:
    """Those that repeat no id. An error names the first that is refused, by its place in `where`."""
    admitted = list[Record]()
    for index, record in enumerate(records):
        if admission.seq_of(record) is not None:
            continue
        try:
            for plan in plans:
                plan.check_time(record)
            admitted.append(admission.check(record))
        except InputError as error:
            raise InputError(f"{where}[{index}]: {error}") from None
        admission.remember(admitted[-1], len(admitted))
    return admitted
