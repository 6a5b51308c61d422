"""Reads what a request carries: a stream's id, a spec, or ticks."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple
from urllib.parse import quote, unquote

from fastapi import Path, Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from tickwise.engine.ingest.history import admit_history
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import InputError, TooLargeError
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import InputKind, Record, read_tick, read_ticks
from tickwise.schema.validation import parse, shown
from tickwise.store.streams.stream_store import NewStream
from tickwise.tickfiles.options import Limits, ReadOptions, with_keys_for_flags
from tickwise.tickfiles.reader import TickTable, read_bytes
from tickwise_service.api.json_text import read_json

LARGEST_BODY = 32 * 2**20
LONGEST_BATCH = 50_000

Id = Annotated[str, Path(description="1 to 128 printable characters, percent-encoded.", examples=["SPX"])]
"""A stream's id as it stands in a path. `stream_id_of` reads it."""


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
    body = bytearray()
    declared = int(request.headers.get("content-length", 0))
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
    """True for a tick that came alone, and not in an array."""
    lines: Sequence[int] = ()
    """For a file, the line of each tick."""
    skipped: int = 0
    """For a file, how many rows were passed over."""

    def place(self, index: int) -> str:
        """The start of a message about the tick at `index`."""
        if self.single:
            return ""
        return f"line {self.lines[index]}: " if self.lines else f"ticks[{index}]: "


def read_table(body: bytes, kind: InputKind, options: ReadOptions, most_rows: int) -> TickTable:
    try:
        table = read_bytes(body, kind, options, Limits(2 * LARGEST_BODY, most_rows))
    except InputError as error:
        place = "" if str(error).startswith(("line", "--")) else "body: "
        raise with_keys_for_flags(type(error)(f"{place}{error}")) from None
    _check_length(len(table.records), most_rows)
    return table


def read_file_batch(body: bytes, query: Mapping[str, str], kind: InputKind) -> Batch:
    options = parse(ReadOptions, {name: value for name, value in query.items() if name != "reply"})
    table = read_table(body, kind, options, LONGEST_BATCH)
    return Batch(table.records, lines=table.lines, skipped=table.skipped)


def read_batch(body: bytes, kind: InputKind) -> Batch:
    sent = read_json(body, LONGEST_BATCH, "; CSV needs Content-Type: text/csv")
    if not isinstance(sent, list):
        return Batch([read_tick(sent, kind)], single=True)
    if not sent:
        raise InputError("ticks: the array is empty; send at least one tick")
    _check_length(len(sent))
    return Batch(read_ticks(sent, kind, "ticks"))


def _check_length(count: int, most: int = LONGEST_BATCH) -> None:
    if count > most:
        raise TooLargeError(f"ticks: there are {count:,}; send at most {most:,} at a time")
