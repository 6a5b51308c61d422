"""`tickwise report`: a file's charts and diagnostics, as one page."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from tickwise.errors import InputError
from tickwise_service.cli.files import File
from tickwise_service.cli.options import Model, Spec, read_spec_options, seeding_on
from tickwise_service.cli.progress import note, progress_bar

_LONGEST_HISTORY = 1000
_FEWEST_TICKS = 20


def report(
    file: File,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The page to write.")] = Path("report.html"),
    history: Annotated[
        int | None, Option(min=0, metavar="N", help="Seed on the first N ticks.", show_default="half, up to 1,000")
    ] = None,
    model: Model = None,
    spec: Spec = None,
) -> None:
    """Replay a file, and write one self-contained HTML page of charts, smoothed states and diagnostics."""
    from tickwise.engine.spec.planning import make_plan
    from tickwise.evaluation.recording import record_run
    from tickwise_service.cli.offline import seeded_stream
    from tickwise_service.pages.report import render_report

    _check_destination(output, file)
    fields = read_spec_options(model, spec)
    plan = make_plan(fields)
    table = file.read_for(plan)
    if len(table.records) < _FEWEST_TICKS:
        raise InputError(f"{file}: has {len(table.records)} ticks, and a report needs at least {_FEWEST_TICKS}")
    if history is None and not plan.all_fixed and "warmup" not in fields:
        history = min(_LONGEST_HISTORY, len(table.records) // 2)
    if plan.interval and "warmup" not in fields:
        bars = len({(record.time or 0) // plan.interval for record in table.records})
        fields |= {"warmup": max(min(plan.settings.warmup, bars // 2), 2)}
    stream, rest = seeded_stream(file, table.records, seeding_on(fields, history), history)
    with progress_bar("replaying") as progress:
        recording = record_run(stream, rest, progress)
    seeded = len(table.records) - len(rest)
    summary = (
        f"{plan.settings.model}, seeded on {seeded:,} ticks and run on the next {len(rest):,}. {recording.caveats}"
    )
    data = recording.charts | {"input": plan.settings.input, "notes": table.notes}
    _write(output, render_report(file.stream_name, summary, data))
    note(f"wrote {output}")


def _check_destination(output: Path, file: File) -> None:
    """Before the work, which may take minutes."""
    if output.is_dir() or not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise InputError(f"--output: {output} must be a file in a folder that can be written to")
    if output.resolve() == file.path.resolve():
        raise InputError(f"--output: {output} is the file to be read; name another")


def _write(output: Path, page: str) -> None:
    # A report that is there already is replaced only by a whole one. A device or a link is written through.
    plain = not output.is_symlink() and (output.is_file() or not output.exists())
    draft = output.with_name(f".tickwise-{os.getpid()}.html") if plain else output
    try:
        draft.write_text(page, "utf-8", "replace")
        if plain:
            draft.replace(output)
    except OSError as error:
        if plain:
            draft.unlink(missing_ok=True)
        raise InputError(f"--output: {output} cannot be written: {error.strerror}") from None
