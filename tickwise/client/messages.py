"""Ticks as they are sent, and answers as they are returned."""

import secrets
import warnings
from typing import Any

from tickwise.schema.admission import differing_duplicate
from tickwise.schema.posterior import Duplicate, Pending, Posterior
from tickwise.schema.series import as_ticks
from tickwise.schema.stream_info import StreamInfo
from tickwise.schema.tick import Record, as_sent, read_tick, read_ticks

TickAnswer = Posterior | Pending | Duplicate


def with_id(record: Record) -> dict[str, Any]:
    """The id is what makes it safe to send again."""
    return as_sent(record) | {"id": record.id or secrets.token_urlsafe(12)}


def one_tick(raw: Any) -> dict[str, Any]:
    # Returns may be anything that another input may. The service knows the stream's, and checks the rest.
    return with_id(read_tick(raw, "return"))


def many_records(values: Any, where: str) -> list[Record]:
    return read_ticks(as_ticks(values, "return", where), "return", where)


def answer_of(document: dict[str, Any]) -> TickAnswer:
    kind = Posterior if "forecast" in document else Duplicate if document.get("duplicate") else Pending
    return kind.model_validate(document)


def warn_of_other_content(tick_id: str, answer: dict[str, Any]) -> None:
    """For a tick that repeated an id, and so got the `answer` of another."""
    warnings.warn(differing_duplicate(tick_id, answer["seq"]), stacklevel=3)


def info_of(document: dict[str, Any]) -> StreamInfo:
    """An earlier service gives no `settings`, and a later one may give some that a user here could not."""
    return StreamInfo.model_validate({"settings": document.get("spec")} | document, extra="ignore")


def awaits_a_worker(document: Any) -> bool:
    """The tick is logged on a live stream, so asking again will bring its posterior."""
    return isinstance(document, dict) and document.get("status") == "live" and "forecast" not in document
