"""How every command reads its file, and `tickwise read`, which shows it."""

import csv
import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
import orjson
from typer import Argument, Option

from tickwise.schema.extras import REALIZED_VARIANCE, ROW
from tickwise.schema.tick import InputKind, Record
from tickwise.schema.times import format_time
from tickwise.schema.validation import parse
from tickwise.tickfiles.options import ReadOptions
from tickwise.tickfiles.reader import TickTable, name_of, read_file
from tickwise_service.cli.output import as_text
from tickwise_service.cli.progress import note, note_once_under_way, release_notes

if TYPE_CHECKING:
    from tickwise.engine.spec.plan import Plan

_FILE = Argument(help="CSV, JSON Lines, xlsx or Parquet, perhaps packed; - is standard input.", metavar="FILE")


class File(NamedTuple):
    path: Path
    options: ReadOptions

    def __str__(self) -> str:
        return name_of(self.path)

    @property
    def stream_name(self) -> str:
        return "".join(filter(str.isprintable, self.path.stem))[:100].removeprefix("-") or "replay"

    def read_for(self, plan: "Plan") -> TickTable:
        table = read_file(self.path, plan.settings.input, self.options, plan.settings.on_late, plan.check_time)
        skipped = f"; skipped {table.notes['skipped']}" if table.skipped else ""
        topics = [f"{topic}: {table.notes[topic]}" for topic in ("price", "time", "candles") if topic in table.notes]
        note_once_under_way("; ".join(topics) + skipped)
        return table


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command whose first argument is a `File` a flag for each of the reader's options."""

    @functools.wraps(command)
    def run(file: Path, **arguments: Any) -> None:
        options = parse(ReadOptions, {name: arguments.pop(name) for name in ReadOptions.model_fields})
        command(File(file, options), **arguments)
        release_notes()

    first, *others = inspect.signature(command).parameters.values()
    parameters = [first.replace(annotation=Annotated[Path, _FILE]), *others, *map(_flag, ReadOptions.model_fields)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _flag(name: str) -> inspect.Parameter:
    field = ReadOptions.model_fields[name]
    option = Option(f"--{name.replace('_', '-')}", help=field.description, rich_help_panel="Reading the file")
    annotation = Annotated[bool, option] if field.annotation is bool else Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation)


class Input(StrEnum):
    price = "price"
    level = "level"
    returns = "return"


def read(
    file: File,
    input: Annotated[Input, Option(help="What the numbers are. A level may be any number.")] = Input.level,
    candles: Annotated[bool, Option("--candles", help="Also print any open, high, low and volume.")] = False,
) -> None:
    """Print a file's ticks as time,price CSV, and on standard error how it was read."""
    kind: InputKind = input.value
    table = read_file(file.path, kind, file.options.with_candles(candles))
    _write_ticks(table.records, _candle_columns(table.records) if candles else ["time", "price"])
    sys.stdout.flush()
    for topic, text in table.notes.items():
        note(f"{topic}: {text}")
    if kind == "level" and any(record.value is not None and record.value <= 0 for record in table.records):
        note("""some are 0 or less, so a stream needs --spec '{"input": "level"}', or "return" for returns""")


def _candle_columns(records: list[Record]) -> list[str]:
    """Always those of ccxt's rows, so that a script can rely on their places."""
    variances = any(REALIZED_VARIANCE.name in record.extras for record in records)
    marked = any(record.closed is not None for record in records)
    return [*ROW, *[REALIZED_VARIANCE.name] * variances, *["closed"] * marked]


def _write_ticks(records: list[Record], names: list[str]) -> None:
    marked = any(record.id or record.rebase for record in records)
    print(",".join([*names, "id", "rebase"] if marked else names))
    for start in range(0, len(records), 10_000):
        block = records[start : start + 10_000]
        rows = zip(*(_cells(block, name) for name in names), strict=True)
        if marked:
            pairs = zip(rows, block, strict=True)
            writer = csv.writer(sys.stdout, lineterminator="\n")
            writer.writerows((*row, as_text(each.id), each.rebase or None) for row, each in pairs)
        else:
            print("\n".join(map(",".join, rows)))


def _cells(records: list[Record], name: str) -> list[str]:
    if name == "time":
        return _formatted([each.time for each in records])
    if name in ("price", "close"):
        values = [each.value for each in records]
    else:
        values = [each.closed if name == "closed" else each.extras.get(name) for each in records]
    # orjson writes numbers several times as fast as repr does.
    return orjson.dumps(values).decode()[1:-1].replace("null", "").split(",")


def _formatted(times: Sequence[int | None]) -> list[str]:
    """As `format_time` gives them, but all at once if they are whole microseconds in numpy's range."""
    nanoseconds = np.array(times)
    if nanoseconds.dtype != np.int64 or (nanoseconds % 1000).any():
        return [format_time(time) or "" for time in times]
    text = orjson.dumps((nanoseconds // 1000).astype("M8[us]"), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return text.replace('000"', '"').replace('",', "Z,").replace('"]', "Z").replace('"', "")[1:].split(",")
