"""The commands that weigh models against each other, and that date a file's regimes."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tickwise.errors import InputError
from tickwise.schema.spec import StreamSettings
from tickwise.schema.validation import shown
from tickwise_service.cli.files import File
from tickwise_service.cli.options import AsJson, History, Spec, check_history_fits, read_spec_options, seeding_on
from tickwise_service.cli.output import CsvOutput, write_comparison_table, write_json_line
from tickwise_service.cli.progress import note, note_warnings, progress_bar

if TYPE_CHECKING:
    from tickwise.engine.spec.plan import Plan

# Scores compare only if every model saw the same returns.
_SHARED = ("input", "interval", "on_late", "tick_size", "warmup")
_FEWEST_SCORED = 100
_MODELS_HELP = (
    "Names with commas between. Each may have settings, as in hsmm:regimes=3:duration=poisson. Or a JSON list."
)


def compare(
    file: File,
    models: Annotated[str, Option(help=_MODELS_HELP, show_default=False)],
    history: History = None,
    spec: Spec = None,
    runs: Annotated[int, Option(min=1, max=50, help="Seeds for each model, which give the Monte Carlo error.")] = 3,
    as_json: AsJson = False,
) -> None:
    """Seed several models on the first ticks of a file, and compare how well they foresee the rest."""
    from tickwise.engine.ingest.history import admit_history
    from tickwise.evaluation import comparison

    shared = seeding_on(read_spec_options(None, spec), history)
    specs = {label: _joined(shared, own) for label, own in read_models(models).items()}
    plans = [_plan_of(label, fields) for label, fields in specs.items()]
    strictest = max(plans, key=lambda plan: any(each.continuous_time for each in plan.members))
    records, _ = admit_history(file.read_for(strictest).records, strictest)
    count = max(
        history or 0, 0 if history is not None and all(each.all_fixed for each in plans) else plans[0].settings.warmup
    )
    check_history_fits(count, len(records), file)
    if count == len(records):
        raise InputError("--history: it leaves no tick to score; lower it")
    with progress_bar("comparing") as progress:
        found = comparison.compare(specs, records, count, runs, progress)
    if found.scored < _FEWEST_SCORED:
        note(f"warning: only {found.scored} returns were scored, which can hardly tell models apart; lower --history")
    note_warnings(f"{score.model}: {warning}" for score in found.models for warning in score.warnings)
    if as_json:
        write_json_line(found.model_dump())
    else:
        write_comparison_table(found)


def _plan_of(label: str, fields: dict[str, Any]) -> "Plan":
    from tickwise.engine.spec.planning import make_plan

    try:
        return make_plan(fields)
    except InputError as error:
        raise InputError(f"--models: {label}: {error}") from None


def read_models(text: str) -> dict[str, dict[str, Any]]:
    """Each model's own fields, by its label."""
    if text.lstrip().startswith("["):
        entries = _json_or_text(text)
        if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
            raise InputError('--models: as JSON it must be a list of specs, such as [{"model": "hmm"}]')
        labelled = [(json.dumps(each, separators=(",", ":")), each) for each in entries]
    else:
        labelled = [(entry.strip(), _read_entry(entry.strip())) for entry in text.split(",") if entry.strip()]
    if not labelled or len(dict(labelled)) < len(labelled):
        raise InputError("--models: must name one or more models, and none of them twice")
    for label, fields in labelled:
        if clashes := [name for name in _SHARED if name in fields]:
            raise InputError(f"--models: {label}: {clashes[0]} must be the same for all; give it in --spec")
    return dict(labelled)


def _read_entry(entry: str) -> dict[str, Any]:
    name, *settings = entry.split(":")
    fields: dict[str, Any] = {"model": name, "options": {}}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--models: {shown(setting)} must be a setting and its value, as in hsmm:regimes=3")
        if value.startswith(("[", "{")):
            raise InputError(f"--models: {key} has a value with parts, so give the models as a JSON list of specs")
        owner = fields if key in StreamSettings.model_fields.keys() - {"options"} else fields["options"]
        owner[key] = _json_or_text(value)
    return fields


def _json_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _joined(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    both = [key for key in shared.keys() & own.keys() if isinstance(shared[key], dict) and isinstance(own[key], dict)]
    return shared | own | {key: shared[key] | own[key] for key in both}


def spells(
    file: File,
    model: Annotated[str | None, Option(help="A model with regimes.", show_default="hsmm")] = None,
    spec: Spec = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a whole file, and print a CSV of its regime spells, with their dates and probabilities."""
    from tickwise.engine.ingest.history import admit_history
    from tickwise.engine.spec.planning import make_plan
    from tickwise.evaluation.spells import find_spells

    plan = make_plan({"model": "hsmm"} | read_spec_options(model, spec))
    records, _ = admit_history(file.read_for(plan).records, plan)
    with progress_bar("fitting") as progress:
        found, warnings = find_spells(plan, records, progress)
    note_warnings(warnings)
    if as_json:
        write_json_line({"spells": [each.model_dump() for each in found], "warnings": warnings})
    else:
        output = CsvOutput()
        for each in found:
            output.write(each.model_dump())
