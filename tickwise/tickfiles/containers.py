"""Tells what a file is by its first bytes, and unpacks it."""

import bz2
import contextlib
import gzip
import io
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any

from tickwise.errors import InputError
from tickwise.tickfiles.options import Limits
from tickwise.tickfiles.sheet import Sheet, check_size, choose_part
from tickwise.tickfiles.text import text_sheet
from tickwise.tickfiles.typed import parquet_sheet, workbook_sheet

_COMPRESSIONS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"%PDF": "a PDF",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"ARROW1": "an Arrow file",
}
_NOT_DATA = (".md", ".pdf", ".html", ".htm", ".checksum", ".sha256", ".md5")
_DEEPEST = 2


@contextlib.contextmanager
def open_sheet(file: IO[bytes], part: str | None, limits: Limits) -> Iterator[Sheet]:
    """The file must be seekable. Damage may show only as the rows are read, so this guards that too."""
    check_size(file.seek(0, io.SEEK_END), limits)
    try:
        with contextlib.ExitStack() as stack:
            yield _open(file, part, limits, stack, depth=0)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"is damaged or cut short: {error}") from None


def _open(file: IO[bytes], part: str | None, limits: Limits, stack: contextlib.ExitStack, depth: int) -> Sheet:
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    if depth > _DEEPEST:
        raise InputError("is packed several times over; unpack it first")
    for magic, what in _UNREADABLE.items():
        if start.startswith(magic):
            raise InputError(f"is {what}; save or unpack it as CSV, xlsx or Parquet")
    for magic, (name, unpack) in _COMPRESSIONS.items():
        if start.startswith(magic):
            return _within(name, _open(stack.enter_context(unpack(file)), part, limits, stack, depth + 1))
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PAR1")):
        return text_sheet(file, limits)
    if depth:
        # These are read from their ends, and seeking in packed data starts it again each time.
        file = copied(file, limits, stack)
    if start.startswith(b"PAR1"):
        return parquet_sheet(file, limits)
    return _open_zip(file, part, limits, stack, depth)


def _open_zip(file: IO[bytes], part: str | None, limits: Limits, stack: contextlib.ExitStack, depth: int) -> Sheet:
    with _zip_faults():
        archive = stack.enter_context(zipfile.ZipFile(file))
    names = [each.filename for each in archive.infolist() if each.file_size]
    if "xl/workbook.xml" in names:
        check_size(sum(each.file_size for each in archive.infolist()), limits)
        return workbook_sheet(file, part)
    if "content.xml" in names:
        raise InputError("is an OpenDocument file; save it as CSV or xlsx")
    name = choose_part(names, _likely_data(names), part, "file")
    check_size(archive.getinfo(name).file_size, limits)
    with _zip_faults():
        member = stack.enter_context(archive.open(name))
    return _within(f"zip, {name!r}", _open(member, None, limits, stack, depth + 1))


@contextlib.contextmanager
def _zip_faults() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise InputError(f"is encrypted, damaged, or packed in a way that cannot be read ({error})") from None


def _likely_data(names: list[str]) -> list[str]:
    """Vendors put a text file of notes beside the data, and macOS adds hidden files."""
    shown = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    data = [name for name in shown if not name.lower().endswith(_NOT_DATA)]
    return [name for name in data if not name.lower().endswith(".txt")] or data


def _within(container: str, sheet: Sheet) -> Sheet:
    return sheet._replace(description=f"{container}, {sheet.description}")


def copied(file: IO[bytes], limits: Limits, stack: contextlib.ExitStack) -> IO[bytes]:
    """A seekable copy, which goes to disk if it is large."""

    copy = stack.enter_context(tempfile.SpooledTemporaryFile(2**24))  # noqa: SIM115
    while block := file.read(2**20):
        check_size(copy.tell() + len(block), limits)
        copy.write(block)
    return copy
