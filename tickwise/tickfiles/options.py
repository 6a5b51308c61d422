"""What a user may say about a file, and how large one may be."""

import re
from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from tickwise.errors import InputError
from tickwise.schema.validation import StrictModel


class ReadOptions(StrictModel):
    """Each settles something that a file may leave open."""

    price_column: str | None = None
    """A name, or a number from 1. Two, as in bid+ask, give their mid."""
    time_column: str | None = None
    """A name, or a number from 1. Two are joined, as in date+time. none ignores the times."""
    day_first: bool = False
    """01/02/2024 is 1 February."""
    month_first: bool = False
    """01/02/2024 is 2 January."""
    year_first: bool = False
    """24-01-02 is 2 January 2024."""
    timezone: str | None = None
    """The zone of times that name none, such as Europe/Berlin or +02:00. By default it is UTC."""
    time_unit: Literal["s", "ms", "us", "ns", "excel"] | None = None
    """The unit of times that are numbers. excel is a spreadsheet's count of days."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    symbol: str | None = None
    """The instrument to take from a file that has several. * takes every row."""
    part: str | None = None
    """The sheet of a workbook, or the file in a zip archive."""
    sort: bool = False
    """Sort the rows by time."""
    skip_bad_rows: bool = False
    """Skip rows that cannot be read, and count them."""
    close_only: bool = False
    """Take the price alone, and no open, high, low or volume."""

    @model_validator(mode="after")
    def _check_one_order(self) -> Self:
        if self.day_first + self.month_first + self.year_first > 1:
            raise ValueError("only one of the day, the month and the year can be first")
        return self

    def with_candles(self, wanted: bool) -> Self:
        """For `tickwise read` and `read_ticks`, which give closes unless they are asked for candles."""
        return self if wanted else self.model_copy(update={"close_only": True})


class Limits(NamedTuple):
    size: int = 2**29
    """In bytes, once unpacked."""
    rows: int = 20_000_000


_FLAGS = re.compile("--(" + "|".join(name.replace("_", "-") for name in ReadOptions.model_fields) + r")\b( [^\s,;]+)?")


def with_keys_for_flags(error: InputError) -> InputError:
    """The reader's messages name flags. In a query or in TOML the same options are keys."""

    def as_key(match: re.Match[str]) -> str:
        name = match[1].replace("-", "_")
        following = match[2] or ""
        if ReadOptions.model_fields[name].annotation is bool:
            return f"{name}=true{following}"
        return f"{name}={following[1:]}" if following else name

    return type(error)(_FLAGS.sub(as_key, str(error)))
