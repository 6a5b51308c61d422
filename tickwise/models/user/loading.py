"""Checks a user's class, and makes a model of it."""

import inspect
import math
from typing import Any

import numpy as np
from pydantic import RootModel

from tickwise.errors import InputError
from tickwise.models.interfaces.model import Model
from tickwise.models.parameter import ModelParameter
from tickwise.models.user import definition
from tickwise.models.user.adapter import UserModel
from tickwise.schema.priors import Prior
from tickwise.schema.validation import parse, shown

# The size of a daily equity return, which the built-in models' examples have too.
_EXAMPLE_SCALE = 0.01


def model_from(name: str, own: Any) -> type[Model]:
    if not (isinstance(own, type) and issubclass(own, definition.StateSpaceModel)):
        raise InputError(f"must be a subclass of tickwise.modelling.StateSpaceModel; got {shown(own)}")
    if inspect.isabstract(own):
        raise InputError(f"must define {', '.join(sorted(own.__abstractmethods__))}")
    given = getattr(own, "parameters", None)
    if not isinstance(given, list | tuple) or not all(isinstance(each, definition.Parameter) for each in given):
        raise InputError("parameters: must be a list of tickwise.modelling.Parameter")
    _check_names("parameters", [each.name for each in given])
    _check_names("states", own.states)
    description = (own.__doc__ or "A user's own model.").strip().splitlines()[0]
    attributes = {"name": name, "description": description, "definition": own}
    return type(own.__name__, (UserModel,), attributes | {"parameters": tuple(map(_parameter, given))})


def _check_names(field: str, names: Any) -> None:
    usable = isinstance(names, list | tuple) and all(isinstance(name, str) and name.isidentifier() for name in names)
    if not (usable and 0 < len(names) == len(set(names))):
        raise InputError(f"{field}: must be a list of one or more, with distinct Python names; got {shown(names)}")


def _parameter(given: definition.Parameter) -> ModelParameter:
    prior = parse(RootModel[Prior], given.prior, f"the prior of {given.name}").root
    low, high = prior.support()
    if given.in_return_units:
        low = 0.0 if low >= 0 else -math.inf
        high = math.inf
    median = float(np.median(prior.sample(np.random.default_rng(0), 1001)))
    usual = float(f"{median * (_EXAMPLE_SCALE if given.in_return_units else 1):.2g}")
    example = usual if given.example is None else given.example
    return ModelParameter(
        given.name, given.description, prior, example, low, high, in_return_units=given.in_return_units
    )
