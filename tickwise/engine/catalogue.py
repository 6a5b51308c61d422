"""What the registries offer, for `GET /v1/models`."""

import math
from typing import Any

from tickwise.engine.plan import make_plan
from tickwise.models.base import Parameter
from tickwise.models.registry import MODELS


def describe_models() -> list[dict[str, Any]]:
    return [_describe_model(name) for name in MODELS]


def _describe_model(name: str) -> dict[str, Any]:
    plan = make_plan({"model": name})
    schemas = (owner.model_json_schema()["properties"] for owner in (plan.model.Options, plan.algorithm.Options))
    return {
        "name": name,
        "description": plan.model.description,
        "algorithms": list(plan.model.algorithms),
        "options": {option: schema for properties in schemas for option, schema in properties.items()},
        "defaults": plan.settings.model_dump(include={"algorithm", "options", "particles", "refit_every", "window"}),
        "parameters": {parameter.name: _describe_parameter(parameter) for parameter in plan.model.parameters},
        "priors": {parameter.name: parameter.prior.model_dump() for parameter in plan.model.parameters},
    }


def _describe_parameter(parameter: Parameter) -> dict[str, Any]:
    low, high = (bound if math.isfinite(bound) else None for bound in (parameter.low, parameter.high))
    return {
        "description": parameter.description,
        "low": low,
        "high": high,
        "usually": parameter.usually,
        "time_power": parameter.time_power,
        "in_return_units": parameter.in_return_units,
    }
