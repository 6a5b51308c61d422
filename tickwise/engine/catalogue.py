"""What the registries offer, for `GET /v1/models` and the docs. Run as a module it prints the docs' table."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from tickwise.engine.plan import make_plan
from tickwise.errors import TickwiseError
from tickwise.filters.registry import FILTERS
from tickwise.models.parameter import Parameter
from tickwise.models.registry import BUILT_IN, MODELS
from tickwise.schema.validation import StrictModel

logger = logging.getLogger(__name__)


def describe_models() -> list[dict[str, Any]]:
    """A user's model that cannot be loaded is left out."""
    described = []
    for name in MODELS:
        try:
            described.append(_describe_model(name))
        except TickwiseError as error:
            logger.warning("%s", error)
    return described


def model_table() -> str:
    """The built-in models, in Markdown, as the docs have them."""
    lines = ["| model | what it is | parameters | `algorithm` | `fit --method` |", "|---|---|---|---|---|"]
    for model in map(_describe_model, BUILT_IN):
        if model["members"]:
            model["parameters"] = ["member.name"]
        lists = (", ".join(f"`{name}`" for name in model[key]) for key in ("parameters", "algorithms", "methods"))
        lines.append(f"| `{model['name']}` | {model['description']} | {' | '.join(lists)} |")
    return "\n".join(lines)


def _describe_model(name: str) -> dict[str, Any]:
    plan = make_plan({"model": name})
    own = plan.model.algorithm_defaults
    return {
        "name": name,
        "description": plan.model.description,
        "algorithms": list(plan.model.algorithms),
        "algorithm_options": {each: _options(FILTERS[each].Options, own) for each in plan.model.algorithms},
        "members": {data: list(members) for data, members in plan.line_ups.items()},
        "methods": list(plan.model.methods),
        "options": _options(plan.model.Options, {}) | _options(plan.algorithm.Options, own),
        "defaults": plan.settings.model_dump(include={"algorithm", "options", "particles", "refit_every", "window"}),
        "parameters": {parameter.name: _describe_parameter(parameter) for parameter in plan.model.parameters},
        "priors": {parameter.name: parameter.prior.model_dump() for parameter in plan.model.parameters},
    }


def _options(owner: type[StrictModel], defaults: Mapping[str, Any]) -> dict[str, Any]:
    schemas = owner.model_json_schema()["properties"]
    return {name: each | ({"default": defaults[name]} if name in defaults else {}) for name, each in schemas.items()}


def _describe_parameter(parameter: Parameter) -> dict[str, Any]:
    low, high = (bound if math.isfinite(bound) else None for bound in (parameter.low, parameter.high))
    return {
        "description": parameter.description,
        "low": low,
        "high": high,
        "usually": parameter.usually,
        "time_power": parameter.time_power,
        "in_return_units": parameter.scales,
        "is_variance": parameter.is_variance,
        "is_log_variance": parameter.is_log_variance,
    }


if __name__ == "__main__":
    print(model_table())
