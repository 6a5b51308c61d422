"""The bytes of a snapshot. They are inert: a JSON header and raw arrays, never pickle.

Little-endian: the magic `TICKWISE`, then three uint32 (the format, the header's length, and the CRC-32 of all that
follows), the header, and the arrays in the order that the header lists them.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickwise.errors import SnapshotError, check_format

FORMAT = 2
HELD = "held:"
"""The names of the held steps' columns start with this."""
_MAGIC = b"TICKWISE"
_PREFIX = struct.Struct("<8sIII")
_TYPES = {"float32": "<f4", "float64": "<f8"}


def pack(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    layout = [{"name": name, "type": array.dtype.name, "shape": array.shape} for name, array in arrays.items()]
    # The standard library's JSON, because times in nanoseconds can pass 64 bits.
    text = json.dumps({**header, "arrays": layout}, separators=(",", ":"), allow_nan=False).encode()
    body = b"".join(
        [text, *(array.astype(_TYPES[array.dtype.name], copy=False).tobytes() for array in arrays.values())]
    )
    return _PREFIX.pack(_MAGIC, FORMAT, len(text), zlib.crc32(body)) + body


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not a Tickwise snapshot")
    _, version, length, checksum = _PREFIX.unpack_from(data)
    check_format("the snapshot", version, FORMAT)
    body = data[_PREFIX.size :]
    if version < 1 or zlib.crc32(body) != checksum:
        raise SnapshotError("the snapshot is damaged: its checksum does not match")
    try:
        header = json.loads(body[:length])
        return header, _read_arrays(header.pop("arrays"), body, length)
    except (ValueError, KeyError, TypeError) as error:
        raise SnapshotError("the snapshot is damaged: its header does not describe it") from error


def format_of(data: bytes) -> int:
    """That of a snapshot which `unpack` has taken. It gives each format's header as it was written."""
    return int(_PREFIX.unpack_from(data)[1])


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {prefix + name: array for name, array in arrays.items()}


def taken_from(arrays: dict[str, NDArray[Any]], prefix: str) -> dict[str, NDArray[Any]]:
    """Removes those that `prefixed` named, and gives them their own names again."""
    return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}


def line_up_in(data: bytes) -> str:
    """The kind of data for which a live ensemble has chosen its members, read without restoring it."""
    return unpack(data)[0]["tracker"]["data"]


def _read_arrays(layout: list[dict[str, Any]], body: bytes, offset: int) -> dict[str, NDArray[Any]]:
    arrays = {}
    for entry in layout:
        flat = np.frombuffer(body, _TYPES[entry["type"]], math.prod(entry["shape"]), offset)
        arrays[entry["name"]] = flat.reshape(entry["shape"]).astype(entry["type"])
        offset += flat.nbytes
    return arrays
