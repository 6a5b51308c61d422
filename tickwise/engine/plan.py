"""Checks a stream's settings against the registries, and fills in the model's defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from tickwise.engine.parameter_checks import check_parameters, with_own_names
from tickwise.errors import InputError
from tickwise.filters.base import Filter
from tickwise.filters.registry import FILTERS
from tickwise.models.auto import Auto, Data, Member
from tickwise.models.base import Model
from tickwise.models.registry import MODELS
from tickwise.models.space import ParameterSpace
from tickwise.schema.spec import StreamSettings
from tickwise.schema.tick import Record
from tickwise.schema.times import parse_duration
from tickwise.schema.validation import StrictModel, choose, parse, shown

_MOST_NUMBERS = 2**25
# A member with an algorithm of its own has this many times fewer particles, since each holds a Kalman filter.
_DEARER = 4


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
    line_ups: Mapping[Data, Mapping[str, "Plan"]] = field(default_factory=dict)
    """For an ensemble: the members that it would have for each kind of data."""
    seasonal: bool = False
    """True if its fits look for a pattern over the day."""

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
        for member in self.line_ups[self.known_data].values() if record.time is None and self.known_data else ():
            member.check_time(record)
        if record.time is None and (self.interval or self.model.continuous_time):
            needer = (
                "a stream with an interval" if self.interval else f"{self.model.name} works in continuous time, so it"
            )
            raise InputError(
                f'time: is missing, and {needer} needs one on every tick, as in {{"time": "2018-03-14T14:30:00.250Z", '
                '"price": 101.5}. For evenly spaced prices with no times, use hmm with no interval'
            )

    @cached_property
    def known_data(self) -> Data | None:
        """Which line-up an ensemble has, if its spec says so or fixes every parameter of one."""
        for data, members in self.line_ups.items():
            if len(self.line_ups) == 1 or all(member.all_fixed for member in members.values()):
                return data
        return None

    @cached_property
    def members(self) -> list["Plan"]:
        """The models that are likeliest to run: an ensemble's members, or else this one alone."""
        return list(self.line_ups[self.known_data or "bars"].values()) if self.line_ups else [self]

    @cached_property
    def all_fixed(self) -> bool:
        return all(len(each.fixed) == len(each.model.parameters) for each in self.members)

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
    model_class = choose("model", settings.model, MODELS, "the models are")
    algorithm = FILTERS[choose_algorithm("algorithm", settings.algorithm, settings.model, model_class.algorithms)]
    taken = algorithm.Options.model_fields
    own = {name: value for name, value in model_class.algorithm_defaults.items() if name in taken}
    model_options, algorithm_options = _split_options(own | settings.options, model_class.Options, algorithm.Options)
    model = model_class(model_options)
    named = {key: with_own_names(key, getattr(settings, key), model) for key in ("fixed", "priors")}
    settings = settings.model_copy(update=named)
    check_parameters(model, settings)
    if settings.input == "price" and model.anchor is not None and model.anchor < 1e-100:
        raise InputError(f"options.anchor: must be a positive price; got {model.anchor:g}")
    particles, window = settings.particles or model.particles or algorithm.particles, settings.window or model.window
    refit_every = model.refit_every if settings.refit_every is None else settings.refit_every
    defaults = {
        "algorithm": algorithm.name,
        "options": model_options.model_dump() | algorithm_options.model_dump(),
        "particles": particles,
        # An ensemble's period depends on its members, which the history has yet to choose.
        "refit_every": settings.refit_every if isinstance(model, Auto) else refit_every,
        "window": window,
    }
    plan = Plan(
        settings.model_copy(update=defaults), model, algorithm, algorithm_options, particles, refit_every, window
    )
    if (size := plan.columns * model.state_rows) > _MOST_NUMBERS:
        raise InputError(
            f"particles: with these options they would hold {size:,} numbers; the most is {_MOST_NUMBERS:,}"
        )
    return replace(plan, line_ups=_plan_line_ups(plan, model)) if isinstance(model, Auto) else plan


def _plan_line_ups(plan: Plan, model: Auto) -> dict[Data, dict[str, Plan]]:
    return {
        data: {
            each.model.name: _plan_member(plan, each, data == "bars" and model.options.time_of_day) for each in members
        }
        for data, members in model.line_ups.items()
    }


def _plan_member(plan: Plan, member: Member, seasonal: bool) -> Plan:
    name, settings = member.model.name, plan.settings
    algorithm, lead = FILTERS[member.model.algorithms[0]], f"{name}."
    own: dict[str, Any] = {
        key: {each.removeprefix(lead): value for each, value in getattr(settings, key).items() if each.startswith(lead)}
        for key in ("fixed", "priors")
    }
    own |= {
        "model": name,
        "algorithm": algorithm.name,
        "options": plan.algorithm_options.model_dump() if algorithm is plan.algorithm else {},
        "particles": plan.particles if algorithm is plan.algorithm else max(plan.particles // _DEARER, 32),
        "refit_every": member.refit_every if settings.refit_every is None else settings.refit_every,
    }
    try:
        return replace(make_plan(dict(settings) | own), seasonal=seasonal)
    except InputError as error:
        raise InputError(f"{error}, for the member {name}") from None


def choose_algorithm(where: str, name: str | None, model: str, usable: tuple[str, ...]) -> str:
    if name is not None and name not in usable:
        raise InputError(f"{where}: {model} cannot use {shown(name)}; it can use: {', '.join(usable)}")
    return name or usable[0]


def _split_options(options: Mapping[str, Any], *owners: type[StrictModel]) -> list[StrictModel]:
    known = {name: owner for owner in owners for name in owner.model_fields}
    shares: dict[type[StrictModel], dict[str, Any]] = {owner: {} for owner in owners}
    for name, value in options.items():
        shares[choose("options", name, known, "the options are")][name] = value
    return [parse(owner, shares[owner], "options") for owner in owners]
