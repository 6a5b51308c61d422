"""Ticks drawn from a model, with the true states beside them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tickwise.engine.parameter_checks import scale_of
from tickwise.engine.plan import Plan
from tickwise.engine.returns import Units, to_level
from tickwise.errors import InputError
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.random import Draws, Purpose
from tickwise.schema.times import MILLISECOND, format_time, parse_time

FIRST_PRICE, FIRST_TIME = 100.0, parse_time("2020-01-01")


def true_parameters(plan: Plan) -> dict[str, float]:
    """The spec's `fixed` values, and the model's examples, brought to the same scale, for the rest."""
    if plan.line_ups:
        named = {each.model.name: true_parameters(each) for each in plan.members}
        return {f"{member}.{name}": value for member, values in named.items() for name, value in values.items()}
    model, fixed = plan.model, plan.fixed
    examples = {parameter.name: parameter.example for parameter in model.parameters}
    sized = [each.name for each in model.parameters if each.name in fixed and each.size_at(fixed[each.name])]
    usual = examples if model.implied_scale(fixed) else {name: examples[name] for name in sized}
    ratio = scale_of(model, fixed) / scale_of(model, usual)
    rest = {each.name: each.example * (ratio if each.in_return_units else 1) for each in model.parameters}
    shifted = {each.name: each.example + 2 * math.log(ratio) for each in model.parameters if each.is_log_variance}
    return rest | shifted | fixed


def simulate(plan: Plan) -> Iterator[dict[str, Any]]:
    """Endless rows: `time`, `price`, which is a level or a return if that is the plan's `input`, and the true state.

    An ensemble's come from its first member.
    """
    plan = plan.members[0]
    model, kind, values = plan.model, plan.settings.input, true_parameters(plan)
    scale, units, first = scale_of(model, values), Units(kind, 1.0, 0.0), model.anchor or FIRST_PRICE
    space = ParameterSpace(model, values, {}, scale)
    theta = space.constrain_exactly(np.empty((0, 1)))
    if not space.model.admissible(to_floats(theta)).all():
        raise InputError(f"fixed: give the other parameters too, such that {model.constraint}")
    if model.sees_level:
        level = space.model.first_level(theta[:, 0])
        centre = (0.0 if kind == "return" else to_level(kind, first)) if level is None else level * scale
        if kind == "price" and abs(centre) > 200:
            raise InputError(
                "fixed: the mean log price is beyond 200; for a series that is no price, set input to level"
            )
        first = math.exp(centre) if kind == "price" else centre
        space = ParameterSpace(model, values, {}, scale, 1.0, (centre, 0.0, kind != "return"))
    generator, time, total = Draws(plan.settings.seed, 0).generator(Purpose.SIMULATE), FIRST_TIME, 0.0
    path = space.model.simulate_path(theta[:, 0].copy(), scale, generator)
    for index, (seconds, move, truth) in enumerate(path):
        time += round(seconds * 1000) * MILLISECOND * bool(index)
        # The first price has no return, but a model that sees the level has already moved on from its start.
        total += move * scale * bool(index or model.sees_level)
        if kind == "price" and abs(total) > 200:
            raise InputError("fixed: the simulated price left the range 1e-85 to 1e89; 0.01 is a volatility of 1%")
        price = move * space.scale if kind == "return" else units.price_after(first, total)
        if "value" in truth and kind != "return":
            truth["value"] = units.price_after(price, truth["value"])
        yield {"time": format_time(time), "price": price} | truth
