"""`tickwise report`: a file's charts and diagnostics, as one page."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tickwise.errors import InputError
from tickwise_service.cli.files import File
from tickwise_service.cli.options import Model, Spec, read_spec_options, seeding_on
from tickwise_service.cli.output import check_destination, whole_file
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

    check_destination(output, [file.path])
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
    page = render_report(file.stream_name, summary, data)
    with whole_file(output) as written:
        written.write(page.encode(errors="replace"))
    note(f"wrote {output}")
