"""The streams that `tickwise serve` creates by itself: those of `--streams FILE`, and the demo."""

import asyncio
import contextlib
import itertools
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from tickwise.engine.spec.planning import make_plan
from tickwise.errors import InputError, TickwiseError
from tickwise.schema.extras import RANGE
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import Record
from tickwise.schema.validation import parse
from tickwise.simulation import simulate_candles
from tickwise.store.errors import SpecConflictError, StoreUnavailableError
from tickwise.store.streams.stream_store import NewStream, StreamStore
from tickwise.tickfiles.encodings import decode
from tickwise.tickfiles.options import ReadOptions, with_keys_for_flags
from tickwise.tickfiles.reader import read_file
from tickwise_service.api.requests import read_spec

logger = logging.getLogger(__name__)

DEMO_ID = "demo-simulated"
_DEMO_SPEC = {"model": "hmm"}
_DEMO_LENGTH, _DEMO_LAST_PRICE = 1500, 100.0


def read_streams_file(path: Path) -> list[NewStream]:
    """Each stream is a table `[streams.ID]`. Its `history` may name a file, relative to this one."""
    try:
        document = tomllib.loads(re.sub("\r\n?", "\n", decode(path.read_bytes())))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: is not TOML: {error}") from None
    tables = document.get("streams")
    if (
        len(document) != 1
        or not isinstance(tables, dict)
        or not all(isinstance(spec, dict) for spec in tables.values())
    ):
        raise InputError(f'{path}: must hold only tables such as [streams.SPX], each with a spec: history = "spx.csv"')
    return [_read_table(path, stream_id, spec) for stream_id, spec in tables.items()]


def _read_table(path: Path, stream_id: str, spec: dict[str, Any]) -> NewStream:
    try:
        if isinstance(spec.get("history"), str | dict):
            spec = spec | {"history": _read_history(path.parent, spec)}
        return read_spec(check_stream_id(stream_id), spec)
    except InputError as error:
        raise InputError(f"{path}: stream {stream_id!r}: {error}") from None


def _read_history(folder: Path, spec: dict[str, Any]) -> list[Record]:
    """The history is a path, or a table of `file` and the reader's options."""
    options = dict(spec["history"]) if isinstance(spec["history"], dict) else {"file": spec["history"]}
    if not isinstance(name := options.pop("file", None), str):
        raise InputError('history: a table must name its file, as in history = { file = "spx.csv", day_first = true }')
    settings = make_plan({key: value for key, value in spec.items() if key != "history"}).settings
    path = (folder / Path(name).expanduser()).absolute()
    try:
        table = read_file(path, settings.input, parse(ReadOptions, options, "history"), settings.on_late)
    except InputError as error:
        raise with_keys_for_flags(error) from None
    logger.info("read %s: %s", path, "; ".join(f"{topic}: {text}" for topic, text in table.notes.items()))
    return table.records


def demo_stream() -> NewStream:
    """Simulated candles that end at 100, so that a newcomer knows what to send next. Its model needs no compiling.

    They have no times, so the newcomer's may be any, or none, and sending the same tick twice revises nothing.
    """
    rows = list(itertools.islice(simulate_candles(make_plan(_DEMO_SPEC)), _DEMO_LENGTH))
    last = rows[-1]["close"]
    history = [
        {name: round(row[name] * _DEMO_LAST_PRICE / last, 4) for name in (*RANGE, "close")} | {"volume": row["volume"]}
        for row in rows
    ]
    return read_spec(DEMO_ID, _DEMO_SPEC | {"history": history})


async def create_unless_stored(store: StreamStore, new: NewStream) -> None:
    while True:
        try:
            if (await store.create(new))[1]:
                logger.info("created the stream %r from %d ticks", new.stream, len(new.history))
            return
        except StoreUnavailableError:
            await asyncio.sleep(0.1)
        except SpecConflictError as error:
            logger.warning("the stored stream %r is kept as it is: %s", new.stream, error)
            return
        except TickwiseError as error:
            logger.error("the stream %r was not created: %s", new.stream, error)
            return


async def until_seeded(store: StreamStore, stream_id: str) -> None:
    """Or until it has failed, or cannot be read."""
    with contextlib.suppress(TickwiseError):
        while (await store.record(stream_id)).status == "seeding":
            await asyncio.sleep(0.1)
