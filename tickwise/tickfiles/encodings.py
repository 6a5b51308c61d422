"""Tells a text's encoding."""

import codecs
import re

from tickwise.tickfiles.words import is_known

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp1253", "cp1254", "cp932", "gbk")
_SIGNS = re.compile(r"[€£¥\xa0] ?[0-9]|[0-9][ \xa0]?[€£¥]")


def unicode_encoding(start: bytes) -> str | None:
    """By a byte-order mark, or by where the zeros fall, since most characters of a table are ASCII."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if zeros.count(0) > 0.7 * len(zeros) and start.count(0) < 0.6 * len(start):
            return name
    return None


def code_page(start: bytes) -> str:
    """The one in which the most headers and currency signs make sense.

    General detectors need more prose than a table has, and digits are the same in all of these.
    """

    def sense(name: str) -> int:
        text = start.decode(name, "replace")
        words = {cell for cell in re.split(r'[,;|"\t\r\n]', text) if not cell.isascii()}
        return sum(map(is_known, words)) + bool(_SIGNS.search(text))

    return max(_CODE_PAGES, key=sense)


def decode(data: bytes) -> str:
    """For a small file of settings."""
    try:
        return data.decode(unicode_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
