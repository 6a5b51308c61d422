"""The commands that need no server."""

import itertools
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tickwise.errors import InputError
from tickwise.schema.fields import EVERYTHING
from tickwise.schema.posterior import EstimateReport, FitReport
from tickwise.schema.spec import NO_BAR
from tickwise.schema.tick import Record
from tickwise_service.cli.files import File
from tickwise_service.cli.options import (
    AsJson,
    History,
    Model,
    Spec,
    check_history_fits,
    read_spec_options,
    seeding_on,
)
from tickwise_service.cli.output import CsvOutput, write_estimate_table, write_fit_table, write_json_line, write_lines
from tickwise_service.cli.progress import note, note_warnings, progress_bar

if TYPE_CHECKING:
    from tickwise.engine.spec.plan import EnsemblePlan, Plan
    from tickwise.offline.interfaces import Progress
    from tickwise.stream import Stream


class Format(StrEnum):
    jsonl = "jsonl"
    csv = "csv"


def replay(
    file: File,
    history: History = None,
    model: Model = None,
    spec: Spec = None,
    format: Annotated[Format, Option(help="JSON Lines, or CSV with a column for each number.")] = Format.jsonl,
) -> None:
    """Seed on the first ticks of a file, then print one posterior for each later tick."""
    from tickwise.engine.spec.planning import make_plan
    from tickwise.stream import apply_ticks

    fields = seeding_on(read_spec_options(model, spec), history)
    plan = make_plan(fields)
    records = file.read_for(plan).records
    stream, rest = seeded_stream(file, records, fields, history)
    if not rest:
        note("the seed used every tick, so there is none to replay; lower --history")
    output = CsvOutput()
    seq = stream.seq
    occasional = _keys_of_some_rows(stream, records)
    with progress_bar("replaying", beside_output=True) as progress:
        for first, block in apply_ticks(stream, rest):
            # A repeated id is answered with an earlier posterior, and moves nothing.
            if stream.seq > seq and format is Format.csv:
                columns = dict(block.columns(EVERYTHING))
                output.write_columns(columns | {name: [""] * block.ticks for name in occasional if name not in columns})
            elif stream.seq > seq:
                write_lines(block.json_texts())
            seq = stream.seq
            progress((first + block.ticks) / len(rest))
    if stream.status != "live":
        raise InputError(f"warmup: {file} has too few bars to seed on {plan.settings.warmup}; lower it in --spec")


def _keys_of_some_rows(stream: "Stream", records: list[Record]) -> list[str]:
    """The first row sets a CSV's header, and may lack keys that a later one has."""
    if any(record.closed is not None for record in records):
        return ["stepped", "revises"]
    repeats = any(earlier.time == later.time for earlier, later in itertools.pairwise(records))
    return ["revises"] if repeats and stream.settings.bar != NO_BAR else []


def seeded_stream(
    file: File, records: list[Record], fields: dict[str, Any], history: int | None
) -> tuple["Stream", list[Record]]:
    """With the ticks that it has not seen."""
    from tickwise.engine.spec.planning import make_plan
    from tickwise.stream import Stream

    plan = make_plan(fields)
    # How many ticks make enough bars is not known ahead, so a stream with an interval warms up as it goes.
    count = (history or 0) + (0 if plan.interval else plan.steps_needed(history or 0))
    check_history_fits(count, len(records), file)
    if history is not None and count > history:
        note(f"seeding on {count} ticks, the spec's warmup")
    with progress_bar("seeding") as progress:
        stream = Stream(history=records[:count], name=file.stream_name, progress=progress, **fields)
    stream.progress = None
    note_warnings(stream.fit.warnings if stream.fit else ())
    return stream, records[count:]


def fit(
    file: File,
    model: Model = None,
    spec: Spec = None,
    method: Annotated[str | None, Option(help="mcmc, pmmh, pgas or em.", show_default="the model's")] = None,
    as_json: AsJson = False,
    draws: Annotated[Path | None, Option(metavar="FILE", help="Save the draws for ArviZ, as .nc or .json.")] = None,
) -> None:
    """Fit a model to a whole file, and print its parameters' posterior, or with em their estimates."""
    from tickwise.engine.fitting.estimation import estimate_ticks
    from tickwise.engine.fitting.fit import fit_ticks
    from tickwise.engine.spec.plan import EnsemblePlan
    from tickwise.engine.spec.planning import choose_algorithm, make_plan
    from tickwise_service.cli.draws import check_draws, save_draws

    plan = make_plan(read_spec_options(model, spec))
    method = choose_algorithm("--method", method, plan.settings.model, plan.definition.methods)
    if draws:
        check_draws(plan, method, draws)
    steps, ticks = _read_steps(plan, file)
    report: FitReport | EstimateReport
    with progress_bar("fitting") as progress:
        if method == "em":
            report = estimate_ticks(plan.members[0], steps, progress)
        elif isinstance(plan, EnsemblePlan):
            report = _fit_members(plan, steps, ticks, progress)
        else:
            # Where a model offers it, mcmc means its own sampler.
            sampler = plan.members[0].model.sampler if method == "mcmc" else method
            fitted = fit_ticks(plan.members[0], steps, ticks, progress, len(steps), sampler)
            report = fitted.report
    note_warnings(report.warnings)
    if as_json:
        write_json_line(report.model_dump())
    elif isinstance(report, EstimateReport):
        write_estimate_table(report)
    else:
        write_fit_table(report)
    if draws:
        save_draws(plan.members[0], fitted, draws)


def _fit_members(plan: "EnsemblePlan", steps: list[Record], ticks: int, progress: "Progress") -> FitReport:
    """Each by its own sampler in full, and not in the quick form that seeds it."""
    from tickwise.engine.ensemble import blending, members
    from tickwise.engine.fitting.fit import fit_ticks

    data = members.kind_of_data(plan, steps)
    plans = {name: each for name, each in plan.line_ups[data].items() if not each.all_fixed}

    def fit_member(name: str, own: "Progress") -> FitReport:
        return fit_ticks(plans[name], steps, ticks, own, len(steps), plans[name].model.sampler).report

    reports, absent = members.fit_each(list(plans), fit_member, progress)
    if not reports:
        raise members.none_fitted(absent)
    return blending.joined_report(plan, reports, members.left_out(absent) + members.unused_settings(plan, data))


def _read_steps(plan: "Plan", file: File) -> tuple[list[Record], int]:
    """The ticks or bars to fit, and how many ticks they come from."""
    from tickwise.engine.ingest.effects import steps_of
    from tickwise.engine.ingest.history import admit_history

    if plan.all_fixed:
        raise InputError("fixed: holds every parameter, so there is nothing to fit")
    records, _ = admit_history(file.read_for(plan).records, plan)
    steps = [step.record for step in steps_of(plan, records)]
    if len(steps) < 2:
        raise InputError(f"{file}: has fewer than two {'bars' if plan.interval else 'ticks'}, which a fit needs")
    return steps, len(records)


def simulate(
    count: Annotated[int, Option("-n", min=1, max=10**8, metavar="N", help="How many ticks.")] = 1000,
    model: Model = None,
    spec: Spec = None,
    candles: Annotated[bool, Option("--candles", help="Give each bar an open, a high, a low and a volume.")] = False,
) -> None:
    """Print a CSV of simulated ticks with the true states. The spec's `fixed` sets parameters, and `seed` the draws."""
    from tickwise import simulation
    from tickwise.engine.spec.planning import make_plan

    plan = make_plan(read_spec_options(model, spec))
    rows = simulation.simulate_candles(plan) if candles else simulation.simulate(plan)
    output = CsvOutput()
    with progress_bar("simulating", beside_output=True) as progress:
        for index, row in enumerate(itertools.islice(rows, count)):
            output.write(row)
            progress(index / count)
    note(
        "simulated with "
        + ", ".join(f"{name}={value:g}" for name, value in simulation.true_parameters(plan.members[0]).items())
    )
