"""`tickwise export` and `tickwise import`: move a stream between stores."""

import asyncio
import contextlib
import os
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Option

from tickwise.errors import InputError, SnapshotError
from tickwise.schema.spec import check_stream_id
from tickwise_service.cli.progress import note
from tickwise_service.cli.servers import DataDir, RedisUrl
from tickwise_service.settings import load_settings

if TYPE_CHECKING:
    from tickwise.store.streams.stream_store import StreamStore

Result = TypeVar("Result")


def export(
    stream: Annotated[str, Argument(metavar="ID", help="The stream.", show_default=False)],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The file to write.", show_default="standard output")
    ] = None,
    redis_url: RedisUrl = None,
    data_dir: DataDir = None,
) -> None:
    """Write a stream to a file, as of one moment. The service may be running or not."""
    from tickwise.store.errors import UnknownStreamError
    from tickwise.store.streams.contents import read_contents
    from tickwise.store.streams.exports import pack_export

    if output is None and sys.stdout.isatty():
        raise InputError("--output: is required, unless standard output goes to a file or a pipe")
    check_stream_id(stream)
    try:
        contents = _in_store(redis_url, data_dir, lambda store: read_contents(store.client, stream), may_be_new=False)
    except UnknownStreamError:
        raise InputError(f"there is no stream {stream!r} in that store") from None
    if output is None:
        sys.stdout.buffer.write(pack_export(contents))
    else:
        _write_whole(output, pack_export(contents))
    note(f"exported {stream!r} at tick {contents.meta['last_seq']}")


def import_(
    file: Annotated[str, Argument(metavar="FILE", help="What export wrote; - is standard input.", show_default=False)],
    redis_url: RedisUrl = None,
    data_dir: DataDir = None,
) -> None:
    """Put an exported stream in a store that has none with its id. The service may be running or not."""
    from tickwise.store.streams.exports import unpack_export

    try:
        contents = unpack_export(sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes())
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    except (InputError, SnapshotError) as error:
        raise InputError(f"{file}: {error}") from None
    record, created = _in_store(redis_url, data_dir, lambda store: store.install(contents), may_be_new=True)
    if not created:
        raise InputError(f"that store has a stream {record.stream!r} already; delete it first")
    note(f"imported {record.stream!r} at tick {record.last_seq}")


def _in_store(
    redis_url: str | None,
    data_dir: Path | None,
    work: Callable[["StreamStore"], Awaitable[Result]],
    *,
    may_be_new: bool,
) -> Result:
    from tickwise.store.streams.stream_store import StreamStore
    from tickwise_service.stores import visiting

    if redis_url and data_dir:
        raise InputError("--redis, --data-dir: give one of them")
    # A flag wins over the other's environment variable too.
    settings = load_settings(redis_url="" if data_dir else redis_url, data_dir=data_dir)

    async def run(url: str) -> Result:
        store = StreamStore(url, settings.limits)
        try:
            return await work(store)
        finally:
            await store.close()

    with visiting(settings, may_be_new=may_be_new) as url:
        return asyncio.run(run(url))


def _write_whole(path: Path, data: bytes) -> None:
    """A write that fails leaves any earlier file as it was. A device or a pipe is simply written to."""
    target = path.resolve()
    draft = target.parent / f".{target.name}.{os.getpid()}"
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise InputError(f"--output: cannot write {path}: {error.strerror}") from None
