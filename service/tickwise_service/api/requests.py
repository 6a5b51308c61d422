"""Reads what a request carries: a stream's id, a spec, or ticks."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from tickwise.engine.history import admit_history
from tickwise.engine.plan import make_plan
from tickwise.errors import InputError, TooLargeError
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import InputKind, Record, read_tick, read_ticks
from tickwise.schema.validation import shown
from tickwise.store.front import NewStream
from tickwise.tickfiles.tidy import read_csv
from tickwise_service.api.json_text import read_json

LARGEST_BODY = 32 * 2**20
LONGEST_BATCH = 50_000
_MOST_CELLS = 100 * LONGEST_BATCH


class RouteOnRawPath:
    """Routes before percent-decoding, so that the %2F in `BTC%2FUSDT` stays part of the id."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if b"%" in scope.get("raw_path", b""):
            scope["path"] = quote(scope["raw_path"], safe="/%")
        await self._app(scope, receive, send)


def stream_id_of(segment: str) -> str:
    try:
        return check_stream_id(unquote(segment, errors="strict"))
    except UnicodeDecodeError:
        raise InputError("stream: an id must be percent-encoded UTF-8") from None


async def read_body(request: Request) -> bytes:
    body, declared = bytearray(), int(request.headers.get("content-length", 0))
    if declared <= LARGEST_BODY:
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > LARGEST_BODY:
                    break
        except ClientDisconnect:
            raise InputError("body: the connection closed before it ended") from None
    if max(declared, len(body)) > LARGEST_BODY:
        raise TooLargeError(f"body: is over {LARGEST_BODY // 2**20} MiB; send fewer ticks at a time")
    return bytes(body)


def read_spec(stream_id: str, spec: Any) -> NewStream:
    if not isinstance(spec, dict):
        raise InputError(f"body: must be a JSON object, the stream's spec; got {shown(spec)}")
    plan = make_plan({name: value for name, value in spec.items() if name != "history"})
    return NewStream.of(stream_id, plan, admit_history(spec.get("history"), plan)[0])


class Batch(NamedTuple):
    records: Sequence[Record]
    single: bool = False
    lines: Sequence[int] = ()

    def place(self, index: int) -> str:
        """The start of a message about one of the ticks."""
        return "" if self.single else f"line {self.lines[index]}: " if self.lines else f"ticks[{index}]: "


def read_batch(body: bytes, content_type: str, kind: InputKind) -> Batch:
    if content_type.lower().startswith("text/csv"):
        _check_length(max(body.count(b"\n"), body.count(b"\r")) - 1)
        if body.count(b",") > _MOST_CELLS:
            raise TooLargeError(f"body: has over {_MOST_CELLS:,} cells; send fewer rows, or only the columns needed")
        records, lines = read_csv(body, kind)
        _check_length(len(records))
        return Batch(records, lines=lines)
    sent = read_json(body, LONGEST_BATCH, "; CSV needs Content-Type: text/csv")
    if not isinstance(sent, list):
        return Batch([read_tick(sent, kind)], single=True)
    if not sent:
        raise InputError("ticks: the array is empty; send at least one tick")
    _check_length(len(sent))
    return Batch(read_ticks(sent, kind, "ticks"))


def _check_length(count: int) -> None:
    if count > LONGEST_BATCH:
        raise TooLargeError(f"ticks: there are {count:,}; send at most {LONGEST_BATCH:,} at a time")
