"""Checks a stream's settings against the registries, and fills in the model's defaults."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tickwise.errors import FitError, InputError
from tickwise.filters.base import Filter
from tickwise.filters.registry import FILTERS
from tickwise.models.base import Model, Parameter
from tickwise.models.registry import MODELS
from tickwise.models.space import Axis, ParameterSpace
from tickwise.schema.priors import Prior
from tickwise.schema.spec import StreamSettings
from tickwise.schema.tick import Record
from tickwise.schema.times import parse_duration
from tickwise.schema.validation import StrictModel, parse, shown

_LARGEST_LOG_VARIANCE = 460
_MOST_NUMBERS = 2**25


@dataclass(frozen=True)
class Plan:
    settings: StreamSettings
    """With every default spelt out, so that a stored stream keeps its behaviour when a default changes."""
    model: Model
    algorithm: type[Filter[Any]]
    algorithm_options: StrictModel
    particles: int
    refit_every: int
    window: int

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The spec's fixed parameters, and those that the model or its options hold."""
        parameters, settings = self.model.parameters, self.settings
        usual = {each.name: each.usually for each in parameters if each.usually is not None}
        held = {name: value for name, value in usual.items() if name not in settings.priors}
        return held | settings.fixed | {each.name: 0.0 for each in parameters if each.switched_off}

    @cached_property
    def interval(self) -> int | None:
        """In nanoseconds."""
        return parse_duration(self.settings.interval) if self.settings.interval else None

    def check_time(self, record: Record) -> None:
        if record.time is None and (self.interval or self.model.continuous_time):
            needer = (
                "a stream with an interval" if self.interval else f"{self.model.name} works in continuous time, so it"
            )
            raise InputError(
                f'time: is missing, and {needer} needs one on every tick, as in {{"time": "2018-03-14T14:30:00.250Z", '
                '"price": 101.5}. For evenly spaced prices with no times, use hmm with no interval'
            )

    @property
    def all_fixed(self) -> bool:
        return len(self.fixed) == len(self.model.parameters)

    @property
    def refits_from_snapshot(self) -> bool:
        """True if a fit job needs more than the log has: bars, or the population."""
        return bool(self.interval) or self.algorithm.rejuvenates

    def steps_needed(self, steps: int) -> int:
        """How many more ticks, or bars, the seed needs after these."""
        return 0 if self.all_fixed else max(self.settings.warmup - steps, 0)

    def space(self, *frame: Any) -> ParameterSpace:
        """Takes a scale, or all of `Units.frame`."""
        return ParameterSpace(self.model, self.fixed, self.settings.priors, *frame)

    def filter(self, *frame: Any) -> Filter[Any]:
        return self.algorithm(self.space(*frame), self.algorithm_options)

    @property
    def columns(self) -> int:
        return self.algorithm.columns(self.model, self.algorithm_options, self.particles)


def make_plan(raw: Any) -> Plan:
    """Raises InputError, naming the field, unless a stream can run with these settings."""
    settings = parse(StreamSettings, raw)
    model_class = _choose("model", settings.model, MODELS, "the models are")
    algorithm = FILTERS[choose_algorithm("algorithm", settings.algorithm, settings.model, model_class.algorithms)]
    model_options, algorithm_options = _split_options(settings.options, model_class.Options, algorithm.Options)
    model = model_class(model_options)
    _check_parameters(model, settings)
    if settings.input == "price" and model.anchor is not None and model.anchor < 1e-100:
        raise InputError(f"options.anchor: must be a positive price; got {model.anchor:g}")
    particles, window = settings.particles or algorithm.particles, settings.window or model.window
    refit_every = model.refit_every if settings.refit_every is None else settings.refit_every
    defaults = {
        "algorithm": algorithm.name,
        "options": model_options.model_dump() | algorithm_options.model_dump(),
        "particles": particles,
        "refit_every": refit_every,
        "window": window,
    }
    plan = Plan(
        settings.model_copy(update=defaults), model, algorithm, algorithm_options, particles, refit_every, window
    )
    if (size := plan.columns * model.state_rows) > _MOST_NUMBERS:
        raise InputError(
            f"particles: with these options they would hold {size:,} numbers; the most is {_MOST_NUMBERS:,}"
        )
    return plan


def scale_of(model: Model, values: Mapping[str, float]) -> float:
    """A scale for when there is no history to give one: the geometric mean of the values that are scales."""
    sizes = [each.size_at(values[each.name]) for each in model.parameters if each.name in values]
    logs = [math.log(size) for size in sizes if size]
    return math.exp(sum(logs) / len(logs)) if logs else 1.0


def choose_algorithm(field: str, name: str | None, model: str, usable: tuple[str, ...]) -> str:
    if name is not None and name not in usable:
        raise InputError(f"{field}: {model} cannot use {shown(name)}; it can use: {', '.join(usable)}")
    return name or usable[0]


def _choose(field: str, name: str, choices: Mapping[str, Any], lead: str) -> Any:
    if name not in choices:
        raise InputError(f"{field}: {shown(name)} is not known; {lead}: {', '.join(choices)}")
    return choices[name]


def _split_options(options: Mapping[str, Any], *owners: type[StrictModel]) -> list[StrictModel]:
    known = {name: owner for owner in owners for name in owner.model_fields}
    shares: dict[type[StrictModel], dict[str, Any]] = {owner: {} for owner in owners}
    for name, value in options.items():
        shares[_choose("options", name, known, "the options are")][name] = value
    return [parse(owner, shares[owner], "options") for owner in owners]


def _check_parameters(model: Model, settings: StreamSettings) -> None:
    parameters = {parameter.name: parameter for parameter in model.parameters}
    for name, value in settings.fixed.items():
        _check_fixed(_choose("fixed", name, parameters, "the parameters are"), value)
    for name, prior in settings.priors.items():
        _check_prior(_choose("priors", name, parameters, "the parameters are"), prior)
        if name in settings.fixed:
            raise InputError(f"priors.{name}: the parameter is also in fixed; give it one or the other")
    if settings.fixed and model.constraint and not _leaves_room(model, settings.fixed):
        raise InputError(f"fixed: the values must be such that {model.constraint}")


def _check_fixed(parameter: Parameter, value: float) -> None:
    low, high = max(parameter.low, -1e100), min(parameter.high, 1e100)
    if parameter.in_return_units and low == 0 and not parameter.may_be_zero:
        low = 1e-100
    if parameter.is_log_variance and abs(value) > _LARGEST_LOG_VARIANCE:
        raise InputError(f"fixed.{parameter.name}: is the log of a variance, such as -9.2 for 1%; got {value:g}")
    if not low <= value <= high:
        lead = "above" if low > parameter.low else "at least"
        span = f"{lead} {parameter.low:g}" if high == 1e100 and low > -1e100 else f"from {low:g} to {high:g}"
        raise InputError(f"fixed.{parameter.name}: must be {span}; got {value:g}")


def _check_prior(parameter: Parameter, prior: Prior) -> None:
    axis = Axis.of(parameter, prior, 1.0)
    if axis.low >= axis.high or np.isnan(axis.sample(np.random.default_rng(0), 4096)).all():
        raise InputError(
            f"priors.{parameter.name}: puts almost no weight on the parameter's range, "
            f"{parameter.low:g} to {parameter.high:g}"
        )


def _leaves_room(model: Model, fixed: Mapping[str, float]) -> bool:
    space = ParameterSpace(model, fixed, {}, scale_of(model, fixed))
    if not space.size:
        return bool(space.model.admissible(space.constrain(np.empty((0, 1), np.float32))).all())
    try:
        space.sample_prior(np.random.default_rng(0), 1)
    except FitError:
        return False
    return True
