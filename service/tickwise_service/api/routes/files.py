"""Files in requests: the reader's options in a query, and the route that shows how a file reads."""

import asyncio
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Request, Response

from tickwise.errors import InputError
from tickwise.schema.posterior import Answer
from tickwise.schema.spec import LONGEST_HISTORY
from tickwise.schema.tick import InputKind, Tick, as_sent
from tickwise.tickfiles.options import ReadOptions, with_keys_for_flags
from tickwise.tickfiles.reader import check_order
from tickwise_service.api.answers import json_response
from tickwise_service.api.problems import refusals
from tickwise_service.api.requests import read_body, read_table

router = APIRouter(tags=["files"])
_FILE_BODY = {
    "required": True,
    "content": {"text/csv": {"schema": {"type": "string"}, "example": "Date;Close\n14.03.2018;2749,48\n"}},
}


class ReadQuery(ReadOptions):
    input: InputKind = "price"


class ReadTicks(Answer):
    ticks: list[Tick]
    """Oldest first, as a spec's `history` takes them."""
    notes: dict[str, str]
    """How the file was read, by topic."""
    skipped: int


@router.post(
    "/v1/read",
    response_model=ReadTicks,
    responses=refusals(401, 403, 413, 422),
    openapi_extra={"requestBody": _FILE_BODY},
)
async def read_ticks(request: Request, options: Annotated[ReadQuery, Query()]) -> Response:
    """The ticks in a file, with their candles unless `close_only` is set. Nothing is stored."""
    return json_response(await asyncio.to_thread(_read, await read_body(request), options))


def _read(body: bytes, options: ReadQuery) -> bytes:
    table = read_table(body, options.input, options, LONGEST_HISTORY)
    try:
        check_order(table, "reject")
    except InputError as error:
        raise with_keys_for_flags(error) from None
    return orjson.dumps({"ticks": list(map(as_sent, table.records)), "notes": table.notes, "skipped": table.skipped})
