"""The arguments that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tickwise.errors import InputError
from tickwise.schema.spec import StreamSettings
from tickwise.schema.validation import parse, shown

Model = Annotated[str | None, Option(help="The model's name.", show_default="auto")]
Spec = Annotated[str | None, Option(metavar="JSON-or-file", help="Any other fields of the stream's spec.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
History = Annotated[int | None, Option(min=0, metavar="N", help="Seed on the first N ticks.", show_default="warmup")]


def read_spec_options(model: str | None, spec: str | None) -> dict[str, Any]:
    """The fields that `--model` and `--spec` give."""
    fields = {} if spec is None else _read_spec(spec)
    if "history" in fields:
        raise InputError("--spec: history comes from the file; leave it out")
    if model is not None and fields.setdefault("model", model) != model:
        raise InputError(f"--model: is {shown(model)}, but --spec names {shown(fields['model'])}; give one of them")
    return fields


def seeding_on(fields: dict[str, Any], history: int | None) -> dict[str, Any]:
    """Lowers the default warm-up to a shorter `--history`, since the user asked to seed on exactly that."""
    if (
        history is not None
        and not fields.keys() & {"warmup", "interval"}
        and 2 <= history < parse(StreamSettings, fields).warmup
    ):
        return fields | {"warmup": history}
    return fields


def check_history_fits(history: int, count: int, file: object) -> None:
    if history > count:
        raise InputError(f"--history: seeding needs {history:,} ticks, but {file} has only {count:,}")


def _read_spec(spec: str) -> dict[str, Any]:
    try:
        fields = json.loads(spec if spec.lstrip().startswith(("{", "[")) else Path(spec).read_bytes())
    except OSError as error:
        raise InputError(
            f"--spec: {shown(spec)} is neither a JSON object nor a readable file: {error.strerror}"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"--spec: is not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise InputError("--spec: must be a JSON object")
    return fields
