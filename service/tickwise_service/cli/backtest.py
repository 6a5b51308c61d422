"""`tickwise backtest`: a row of a stream's numbers for each tick of one or more files."""

import contextlib
import re
import sys
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

from typer import Argument, Option

from tickwise.errors import InputError
from tickwise.schema.tick import Record
from tickwise.schema.times import format_time
from tickwise_service.cli.files import File
from tickwise_service.cli.options import Model, Spec, read_spec_options
from tickwise_service.cli.output import as_text, check_destination, whole_file
from tickwise_service.cli.progress import held_notes_about, note, note_once_under_way, note_warnings, progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from tickwise.evaluation.backtest import Outcome, Run

_FIELDS_HELP = "Names or prefixes of columns, with commas between, as in pit,forecast.value_at_risk,breach."


class TableFormat(StrEnum):
    csv = "csv"
    parquet = "parquet"


def backtest(
    file: File,
    more: Annotated[list[Path] | None, Argument(metavar="FILE", help="Further instruments.")] = None,
    history: Annotated[int, Option(min=0, metavar="N", help="Seed on the first N ticks of each file.")] = 500,
    model: Model = None,
    spec: Spec = None,
    fields: Annotated[str | None, Option(metavar="NAMES", help=_FIELDS_HELP, show_default="scores and risks")] = None,
    jobs: Annotated[int, Option(min=1, metavar="N", help="How many processes share the files.")] = 1,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The file to write.", show_default="standard output")
    ] = None,
    format: Annotated[TableFormat | None, Option(show_default="parquet if the output is named so, or csv")] = None,
) -> None:
    """Write a row for each tick, with what was known at its end. A row's forecast is about the next row."""
    from tickwise.evaluation.backtest import run_backtests
    from tickwise.evaluation.fields import read_fields

    files = [file, *(File(path, file.options) for path in more or ())]
    _check_distinct(files)
    output = None if str(output) == "-" else output
    format = _chosen_format(format, output)
    if output:
        check_destination(output, [each.path for each in files] + ([Path(spec)] if spec else []))
    settings = read_spec_options(model, spec)
    labels = [str(each) if more else None for each in files]
    with _flags_for_arguments():
        names = read_fields(None if fields is None else [name.strip() for name in fields.split(",") if name.strip()])
        read = [_read(each, label, settings, history, names) for each, label in zip(files, labels, strict=True)]
        with progress_bar("backtesting") as progress:
            outcomes = run_backtests(
                [(str(each), run) for each, (_, run) in zip(files, read, strict=True)], jobs, progress
            )
    tables = []
    for label, (records, _), outcome in zip(labels, read, outcomes, strict=True):
        note_warnings(f"{label}: {warning}" if label else warning for warning in outcome.warnings)
        tables.append(_table(label, records, outcome))
    _write(tables, format, output)


def _check_distinct(files: Sequence[File]) -> None:
    seen = set()
    for file in files:
        if file.path in seen:
            raise InputError(f"{file}: is named twice")
        seen.add(file.path)


def _chosen_format(format: TableFormat | None, output: Path | None) -> TableFormat:
    named_parquet = output is not None and output.suffix.lower() in (".parquet", ".pq")
    if format is TableFormat.parquet and output is None and sys.stdout.isatty():
        raise InputError("--format: Parquet cannot be shown in a terminal; name a file with --output")
    if format is None and output and output.suffix.lower() in (".xlsx", ".json", ".jsonl", ".gz", ".zip"):
        raise InputError(f"--output: a backtest is CSV or Parquet, and not {output.suffix}; end it in .csv or .parquet")
    return format or (TableFormat.parquet if named_parquet else TableFormat.csv)


@contextlib.contextmanager
def _flags_for_arguments() -> Iterator[None]:
    """The library's errors name its arguments."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"(^|: )(history|fields|jobs): ", r"\1--\2: ", str(error), count=1)) from None


def _read(
    file: File, label: str | None, spec: dict[str, Any], history: int, fields: list[str] | None
) -> tuple[list[Record], "Run"]:
    from tickwise.engine.spec.planning import make_plan
    from tickwise.evaluation.backtest import prepare_run
    from tickwise.evaluation.processes import naming

    with held_notes_about(label):
        records = file.read_for(make_plan(spec)).records
        with naming(str(file)):
            run = prepare_run(records, spec, history, fields)
        if run.seeded > run.history:
            note_once_under_way(f"seeding on {run.seeded} ticks, for the spec's warmup")
        if repeats := len(records) - len(run.records):
            note_once_under_way(f"{repeats} rows repeat an id, and are left empty")
    return records, run


def _table(label: str | None, records: Sequence[Record], outcome: "Outcome") -> "pd.DataFrame":
    import pandas as pd

    from tickwise.evaluation.backtest import frame_of

    # The row's own time comes first. A posterior's differs from it on bars and late ticks.
    table = frame_of(outcome.columns, pd.RangeIndex(len(records))).rename(columns={"time": "posterior.time"})
    table.insert(0, "time", [format_time(record.time) for record in records])
    if label is not None:
        # A file's name need not be valid Unicode.
        table.insert(0, "file", label.encode(errors="backslashreplace").decode())
    return table


def _write(tables: Sequence["pd.DataFrame"], format: TableFormat, output: Path | None) -> None:
    import pandas as pd

    table = pd.concat(tables, ignore_index=True)
    write = _write_parquet if format is TableFormat.parquet else _write_csv
    if output is None:
        write(table, sys.stdout.buffer)
        return
    with whole_file(output) as file:
        write(table, file)
    note(f"wrote {output}")


def _write_csv(table: "pd.DataFrame", file: BinaryIO) -> None:
    texts = table.select_dtypes(exclude=["number", "boolean"])
    table.assign(**{name: texts[name].map(as_text) for name in texts}).to_csv(file, index=False, lineterminator="\n")


def _write_parquet(table: "pd.DataFrame", file: BinaryIO) -> None:
    import pandas as pd

    # As bytes, since pyarrow would seek in the file, which a pipe cannot do.
    file.write(table.assign(time=pd.to_datetime(table["time"], format="ISO8601", utc=True)).to_parquet(index=False))
