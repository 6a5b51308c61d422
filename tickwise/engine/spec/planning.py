"""Checks a stream's settings against the registries, and fills in the defaults."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tickwise.engine.spec.auto import Auto, MemberSpec, qualified
from tickwise.engine.spec.parameter_checks import check_constraint, check_parameters, with_own_names
from tickwise.engine.spec.plan import EnsemblePlan, ModelPlan, Plan
from tickwise.engine.spec.registry import FILTERS, MODELS
from tickwise.errors import InputError
from tickwise.schema.spec import StreamSettings
from tickwise.schema.validation import StrictModel, choose, parse, shown

_MOST_NUMBERS = 2**25
# A member with an algorithm of its own has this many times fewer particles, since each holds a Kalman filter.
_DEARER = 4


def make_plan(raw: Any) -> Plan:
    """Raises InputError, naming the field, unless a stream can run with these settings."""
    settings = parse(StreamSettings, raw)
    chosen = choose("model", settings.model, MODELS, "the models are")
    algorithm = FILTERS[choose_algorithm("algorithm", settings.algorithm, settings.model, chosen.algorithms)]
    options = _defaults_among(chosen.defaults.algorithm_options, algorithm.Options) | settings.options
    model_options, algorithm_options = _split_options(options, chosen.Options, algorithm.Options)
    definition = chosen(model_options)
    particles = settings.particles or chosen.defaults.particles or algorithm.particles
    window = settings.window or chosen.defaults.window
    spelt_out = {
        "algorithm": algorithm.name,
        "options": model_options.model_dump() | algorithm_options.model_dump(),
        "particles": particles,
        "window": window,
        "fixed": with_own_names("fixed", settings.fixed, definition),
        "priors": with_own_names("priors", settings.priors, definition),
    }
    settings = settings.model_copy(update=spelt_out)
    check_parameters(definition, settings)
    if isinstance(definition, Auto):
        # Its settings leave the period open, since that depends on the members, which the history has yet to choose.
        return _with_members(EnsemblePlan(settings, definition, algorithm, algorithm_options, particles, window, {}))
    refit_every = chosen.defaults.refit_every if settings.refit_every is None else settings.refit_every
    settings = settings.model_copy(update={"refit_every": refit_every})
    return _checked(ModelPlan(settings, definition, algorithm, algorithm_options, particles, window, refit_every))


def _checked(plan: ModelPlan) -> ModelPlan:
    check_constraint(plan.model, plan.settings.fixed)
    if plan.settings.input == "price" and plan.anchor is not None and plan.anchor < 1e-100:
        raise InputError(f"options.anchor: must be a positive price; got {plan.anchor:g}")
    if (size := plan.columns * plan.model.state_rows) > _MOST_NUMBERS:
        raise InputError(
            f"particles: with these options they would hold {size:,} numbers; the most is {_MOST_NUMBERS:,}"
        )
    return plan


def _with_members(plan: EnsemblePlan) -> EnsemblePlan:
    line_ups = {}
    for data, members in plan.definition.line_ups.items():
        seasonal = data != "ticks" and plan.definition.options.time_of_day
        line_ups[data] = {each.model.name: replace(_plan_member(plan, each), seasonal=seasonal) for each in members}
    return replace(plan, line_ups=line_ups)


def _plan_member(plan: EnsemblePlan, member: MemberSpec) -> ModelPlan:
    name = member.model.name
    algorithm = FILTERS[member.model.algorithms[0]]
    own = {
        "model": name,
        "algorithm": algorithm.name,
        "options": plan.algorithm_options.model_dump() if algorithm is plan.algorithm else {},
        "particles": plan.particles if algorithm is plan.algorithm else max(plan.particles // _DEARER, 32),
        "refit_every": member.refit_every if plan.settings.refit_every is None else plan.settings.refit_every,
        "fixed": _share_of(name, plan.settings.fixed),
        "priors": _share_of(name, plan.settings.priors),
    }
    try:
        planned = make_plan(dict(plan.settings) | own).members[0]
    except InputError as error:
        raise InputError(f"{error}, for the member {name}") from None
    return replace(planned, refit_share=member.refit_share) if plan.settings.refit_every is None else planned


def _share_of(member: str, by_parameter: Mapping[str, Any]) -> dict[str, Any]:
    lead = qualified(member, "")
    return {name.removeprefix(lead): value for name, value in by_parameter.items() if name.startswith(lead)}


def choose_algorithm(where: str, name: str | None, model: str, usable: tuple[str, ...]) -> str:
    if name is not None and name not in usable:
        raise InputError(f"{where}: {model} cannot use {shown(name)}; it can use: {', '.join(usable)}")
    return name or usable[0]


def _defaults_among(defaults: Mapping[str, Any], options: type[StrictModel]) -> dict[str, Any]:
    """Those of a model's own defaults that are among one algorithm's options."""
    return {name: value for name, value in defaults.items() if name in options.model_fields}


def _split_options(options: Mapping[str, Any], *owners: type[StrictModel]) -> list[StrictModel]:
    known = {name: owner for owner in owners for name in owner.model_fields}
    shares: dict[type[StrictModel], dict[str, Any]] = {owner: {} for owner in owners}
    for name, value in options.items():
        shares[choose("options", name, known, "the options are")][name] = value
    return [parse(owner, shares[owner], "options") for owner in owners]
