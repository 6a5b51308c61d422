"""Ticks drawn from a model, with the true states beside them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tickwise.engine.plan import Plan, scale_of
from tickwise.errors import InputError
from tickwise.models.space import ParameterSpace
from tickwise.numerics.random import Draws, Purpose

FIRST_PRICE = 100.0


def true_parameters(plan: Plan) -> dict[str, float]:
    """The spec's `fixed` values, and the model's examples, brought to the same scale, for the rest."""
    model, fixed = plan.model, plan.settings.fixed
    examples = {parameter.name: parameter.example for parameter in model.parameters}
    ratio = scale_of(model, fixed) / scale_of(model, {name: examples[name] for name in fixed})
    rest = {each.name: each.example * (ratio if each.in_return_units else 1) for each in model.parameters}
    return rest | fixed


def simulate(plan: Plan) -> Iterator[dict[str, Any]]:
    """Endless rows: `price`, which is a level or a return if that is the plan's `input`, and then the true state."""
    model, kind, values = plan.model, plan.settings.input, true_parameters(plan)
    space, draws = ParameterSpace(model, values, {}, scale_of(model, values)), Draws(plan.settings.seed, 0)
    theta = space.constrain(np.empty((0, 1), np.float32))
    if not model.admissible(theta).all():
        raise InputError(f"fixed: give the other parameters too, such that {model.constraint}")
    generator, state = draws.generator(Purpose.SIMULATE), model.initial_state(theta, draws)
    total: float | None = None
    while True:
        state, drawn = model.simulate(theta, state, generator)
        move = float(drawn[0]) * space.scale
        total = 0.0 if total is None else total + move
        if kind == "price" and abs(total) > 200:
            raise InputError("fixed: the simulated price left the range 1e-85 to 1e89; 0.01 is a volatility of 1%")
        value = move if kind == "return" else FIRST_PRICE * math.exp(total) if kind == "price" else FIRST_PRICE + total
        truth = model.true_state(theta, state, space.scale)
        yield {"price": value} | {name: column[0].item() for name, column in truth.items()}
