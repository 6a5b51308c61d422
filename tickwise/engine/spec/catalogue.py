"""What the registries offer, for `GET /v1/models`."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from tickwise.engine.spec.plan import EnsemblePlan
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.spec.registry import FILTERS, MODELS
from tickwise.errors import TickwiseError
from tickwise.models.parameter import ModelParameter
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


def _describe_model(name: str) -> dict[str, Any]:
    plan = make_plan({"model": name})
    definition = plan.definition
    line_ups = plan.line_ups if isinstance(plan, EnsemblePlan) else {}
    own = definition.defaults.algorithm_options
    return {
        "name": name,
        "description": definition.description,
        "algorithms": list(definition.algorithms),
        "algorithm_options": {each: _options(FILTERS[each].Options, own) for each in definition.algorithms},
        "members": {data: list(members) for data, members in line_ups.items()},
        "methods": list(definition.methods),
        "options": _options(definition.Options, {}) | _options(plan.algorithm.Options, own),
        "defaults": plan.settings.model_dump(include={"algorithm", "options", "particles", "refit_every", "window"}),
        "parameters": {parameter.name: _describe_parameter(parameter) for parameter in definition.parameters},
        "priors": {parameter.name: parameter.prior.model_dump() for parameter in definition.parameters},
    }


def _options(owner: type[StrictModel], defaults: Mapping[str, Any]) -> dict[str, Any]:
    schemas = owner.model_json_schema()["properties"]
    return {name: each | ({"default": defaults[name]} if name in defaults else {}) for name, each in schemas.items()}


def _describe_parameter(parameter: ModelParameter) -> dict[str, Any]:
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
