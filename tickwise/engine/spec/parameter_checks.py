"""Checks a spec's `fixed` and `priors` against its model's parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tickwise.errors import FitError, InputError
from tickwise.models.data import Frame
from tickwise.models.interfaces.model import Definition, Model
from tickwise.models.parameter import ModelParameter
from tickwise.models.space import Axis, ParameterSpace
from tickwise.schema.priors import Prior
from tickwise.schema.spec import StreamSettings
from tickwise.schema.validation import choose

_LARGEST_LOG_VARIANCE = 460


def scale_of(model: Model, values: Mapping[str, float]) -> float:
    """A scale for when there is no history to give one: the geometric mean of the values that are scales."""
    if implied := model.implied_scale(values):
        return implied
    sizes = [each.size_at(values[each.name]) for each in model.parameters if each.name in values]
    logs = [math.log(size) for size in sizes if size]
    return math.exp(sum(logs) / len(logs)) if logs else 1.0


def with_own_names(field: str, given: Mapping[str, Any], definition: Definition) -> dict[str, Any]:
    named = {definition.aliases.get(name, name): value for name, value in given.items()}
    if len(named) < len(given):
        raise InputError(f"{field}: gives one parameter under two names")
    return named


def check_parameters(definition: Definition, settings: StreamSettings) -> None:
    parameters = {parameter.name: parameter for parameter in definition.parameters}
    for name, value in settings.fixed.items():
        _check_fixed(choose("fixed", name, parameters, "the parameters are"), value)
    for name, prior in settings.priors.items():
        _check_prior(choose("priors", name, parameters, "the parameters are"), prior)
        if name in settings.fixed:
            raise InputError(f"priors.{name}: the parameter is also in fixed; give it one or the other")


def check_constraint(model: Model, fixed: Mapping[str, float]) -> None:
    if fixed and model.constraint and not _leaves_room(model, fixed):
        raise InputError(f"fixed: the values must be such that {model.constraint}")


def _check_fixed(parameter: ModelParameter, value: float) -> None:
    low = max(parameter.low, -1e100)
    high = min(parameter.high, 1e100)
    if parameter.scale_power and low == 0 and not parameter.may_be_zero:
        low = 1e-100
    if parameter.is_log_variance and abs(value) > _LARGEST_LOG_VARIANCE:
        raise InputError(f"fixed.{parameter.name}: is the log of a variance, such as -9.2 for 1%; got {value:g}")
    if not low <= value <= high:
        lead = "above" if low > parameter.low else "at least"
        span = f"{lead} {parameter.low:g}" if high == 1e100 and low > -1e100 else f"from {low:g} to {high:g}"
        raise InputError(f"fixed.{parameter.name}: must be {span}; got {value:g}")


def _check_prior(parameter: ModelParameter, prior: Prior) -> None:
    axis = Axis.of(parameter, prior, 1.0)
    if axis.low >= axis.high or np.isnan(axis.sample(np.random.default_rng(0), 4096)).all():
        raise InputError(
            f"priors.{parameter.name}: puts almost no weight on the parameter's range, "
            f"{parameter.low:g} to {parameter.high:g}"
        )


def _leaves_room(model: Model, fixed: Mapping[str, float]) -> bool:
    space = ParameterSpace(model, fixed, {}, Frame(scale_of(model, fixed)))
    if not space.size:
        return bool(space.model.admissible(space.constrain(np.empty((0, 1), np.float32))).all())
    try:
        space.sample_prior(np.random.default_rng(0), 1)
    except FitError:
        return False
    return True
