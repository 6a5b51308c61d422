"""Turns pydantic's findings into one line that names the field."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from tickwise.errors import InputError

Parsed = TypeVar("Parsed", bound=BaseModel)


class StrictModel(BaseModel):
    """Refuses unknown fields, so that a misspelt setting is never silently ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def shown(value: object) -> str:
    """A user's value, short and on one line."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def choose(field: str, name: str, choices: Mapping[str, Any], lead: str) -> Any:
    if name not in choices:
        raise InputError(f"{field}: {shown(name)} is not known; {lead}: {', '.join(choices)}")
    return choices[name]


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_refuse_booleans)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_refuse_booleans)]
NotBoolean = BeforeValidator(_refuse_booleans)


def parse(model: type[Parsed], value: Any, where: str = "") -> Parsed:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        raise InputError(describe(error.errors()[0], where, model)) from None


def describe(finding: Any, where: str = "", model: type[BaseModel] | None = None) -> str:
    path = ".".join(filter(None, [where, *(_path_part(part) for part in finding["loc"])]))
    if finding["type"] == "extra_forbidden":
        known = ", ".join(model.model_fields) if model and len(finding["loc"]) == 1 else ""
        message = "unknown field" + (f"; use one of {known}" if known else "")
    elif finding["type"] == "value_error":
        message = str(finding["ctx"]["error"])
    elif finding["type"] == "missing":
        message = "is required"
    elif finding["type"] == "model_type":
        message = f"must be a JSON object, not {shown(finding['input'])}"
    else:
        rule = finding["msg"].replace("Input should", "must").replace(str(10**100), "1e100")
        message = f"{rule}; got {shown(finding['input'])}"
    return f"{path}: {message}" if path else message


def _path_part(part: object) -> str:
    text = str(part)
    return text if text.isprintable() and len(text) <= 60 else shown(text)
