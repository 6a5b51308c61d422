"""The file that `tickwise export` writes: one JSON document in gzip, whose CRC-32 is its checksum."""

import base64
import gzip
import io
import zlib
from typing import Annotated, Any, Literal

import orjson
from pydantic import BeforeValidator, Field

from tickwise.errors import InputError, SnapshotError, TooLargeError, check_format
from tickwise.schema.spec import StreamSettings, check_stream_id
from tickwise.schema.validation import StrictModel, parse
from tickwise.store.formats import FORMAT, StreamRecord
from tickwise.store.streams.contents import Contents

_KIND = "tickwise stream"
_LARGEST = 2**31
# In format 1 it is a number.
_IdEntry = Annotated[str, BeforeValidator(str), Field(pattern=r"^[0-9]+(:[0-9a-f]+)?$")]


class _Document(StrictModel):
    kind: str
    format: int
    meta: dict[str, str]
    log: list[tuple[int, bytes]]
    ids: list[tuple[str, _IdEntry]]
    posteriors: list[tuple[int, bytes]]
    snapshots: dict[Literal["snapshot", "previous"], str]


def pack_export(contents: Contents) -> bytes:
    document = {"kind": _KIND, "format": FORMAT, "meta": contents.meta, "ids": contents.ids}
    for part in ("log", "posteriors"):
        document[part] = [(seq, entry.decode(errors="replace")) for seq, entry in getattr(contents, part)]
    document["snapshots"] = {name: base64.b64encode(data).decode() for name, data in contents.snapshots}
    return gzip.compress(orjson.dumps(document), compresslevel=3, mtime=0)


def unpack_export(data: bytes) -> Contents:
    """Raises InputError or SnapshotError unless it is a whole stream that this version can store."""
    raw = _read_json(data)
    if not (isinstance(raw, dict) and raw.get("kind") == _KIND and isinstance(raw.get("format"), int)):
        raise InputError("is not a file that tickwise export wrote")
    check_format("the export", raw["format"], FORMAT)
    document = parse(_Document, raw)
    try:
        record = StreamRecord.of(document.meta)
        snapshots = [(str(name), base64.b64decode(text, validate=True)) for name, text in document.snapshots.items()]
    except (KeyError, ValueError, TypeError) as error:
        raise SnapshotError(f"the export is damaged: {error!r}") from None
    check_stream_id(record.stream)
    parse(StreamSettings, record.settings, "settings")
    for entries, last in ((document.log, record.last_seq), (document.posteriors, record.published)):
        expected = range(max(last - len(entries), 0) + 1, last + 1)
        if [seq for seq, _ in entries] != list(expected):
            raise SnapshotError("the export is damaged: some of its ticks are missing")
    return Contents(_revived(document.meta, record), document.log, document.ids, document.posteriors, snapshots)


def _read_json(data: bytes) -> Any:
    if not data.startswith(b"\x1f\x8b"):
        return None
    text = bytearray()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while chunk := file.read(2**24):
                text += chunk
                if len(text) > _LARGEST:
                    raise TooLargeError(f"unpacks to over {_LARGEST // 2**30} GiB")
    except (OSError, EOFError, zlib.error):
        raise SnapshotError("the export is damaged: it is cut short, or its checksum does not match") from None
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return None


def _revived(meta: dict[str, str], record: StreamRecord) -> dict[str, str]:
    """A failed stream is tried again, since the cause may have lain with its old installation."""
    if record.status != "failed":
        return meta
    answered = record.published >= record.first_posterior or not record.seed_length
    unfitted_status = "warming" if record.last_seq < record.seed_length else "seeding"
    status = "live" if answered else unfitted_status
    return {name: value for name, value in meta.items() if name != "reason"} | {"status": status}
