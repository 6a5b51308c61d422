"""Ticks drawn from a model, with the true states beside them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tickwise.engine.ingest.returns import to_level, to_return
from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.auto import qualified
from tickwise.engine.spec.parameter_checks import scale_of
from tickwise.engine.spec.plan import ModelPlan, Plan
from tickwise.errors import InputError
from tickwise.models.data import Frame
from tickwise.models.interfaces.model import LevelModel
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.random import Draws, Purpose
from tickwise.schema.times import MILLISECOND, format_time, parse_time

FIRST_PRICE = 100.0
FIRST_TIME = parse_time("2020-01-01")
_PARTS_OF_A_BAR = 16
_USUAL_VOLUME = 1000


def true_parameters(plan: Plan) -> dict[str, float]:
    """The spec's `fixed` values, and the model's examples, brought to the same scale, for the rest."""
    if not isinstance(plan, ModelPlan):
        named = {each.model.name: true_parameters(each) for each in plan.members}
        return {qualified(member, name): value for member, values in named.items() for name, value in values.items()}
    model = plan.model
    fixed = plan.fixed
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
    model = plan.model
    kind = plan.settings.input
    values = true_parameters(plan)
    scale = scale_of(model, values)
    units = Units(kind, 1.0, 0.0)
    first = plan.anchor or FIRST_PRICE
    space = ParameterSpace(model, values, {}, Frame(scale))
    theta = space.constrain_exactly(np.empty((0, 1)))
    if not space.model.admissible(to_floats(theta)).all():
        raise InputError(f"fixed: give the other parameters too, such that {model.constraint}")
    sees_level = isinstance(model, LevelModel)
    if isinstance(space.model, LevelModel):
        level = space.model.first_level(theta[:, 0])
        centre = (0.0 if kind == "return" else to_level(kind, first)) if level is None else level * scale
        if kind == "price" and abs(centre) > 200:
            raise InputError(
                "fixed: the mean log price is beyond 200; for a series that is no price, set input to level"
            )
        first = math.exp(centre) if kind == "price" else centre
        space = ParameterSpace(model, values, {}, Frame(scale, centre=centre, adds_up=kind != "return"))
    generator = Draws(plan.settings.seed, 0).generator(Purpose.SIMULATE)
    time = FIRST_TIME
    total = 0.0
    path = space.model.simulate_path(theta[:, 0].copy(), scale, generator)
    for index, (seconds, move, truth) in enumerate(path):
        time += round(seconds * 1000) * MILLISECOND * bool(index)
        # The first price has no return, but a model that sees the level has already moved on from its start.
        total += move * scale * bool(index or sees_level)
        if kind == "price" and abs(total) > 200:
            raise InputError("fixed: the simulated price left the range 1e-85 to 1e89; 0.01 is a volatility of 1%")
        price = move * space.scale if kind == "return" else units.price_after(first, total)
        if "value" in truth and kind != "return":
            truth["value"] = units.price_after(price, truth["value"])
        yield {"time": format_time(time), "price": price} | truth


def simulate_candles(plan: Plan) -> Iterator[dict[str, Any]]:
    """The rows of `simulate`, with each price as the `close` of a candle that opens at the close before.

    Between the two, the price follows a Brownian bridge with the bar's true volatility, or the model's scale if it has
    none. The volume rises with the range. Neither feeds back into the model.
    """
    plan = plan.members[0]
    if plan.continuous_time:
        raise InputError(f"model: {plan.model.name} gives raw ticks, which have no candles; choose a model of bars")
    kind = plan.settings.input
    units = Units(kind, 1.0, 0.0)
    scale = scale_of(plan.model, true_parameters(plan))
    # The closes have their own random numbers, so they are the same with candles and without.
    generator = Draws(plan.settings.seed, 1).generator(Purpose.SIMULATE)
    previous = None
    for row in simulate(plan):
        close = row.pop("price")
        sd = row.get("volatility", scale)
        if kind == "return":
            opening = 0.0
        else:
            opening = units.price_after(close, generator.normal(0, sd)) if previous is None else previous
        lowest, highest = _extremes(to_return(kind, opening, close), sd, generator)
        candle = {
            "open": opening,
            "high": max(units.price_after(opening, highest), close),
            "low": min(units.price_after(opening, lowest), close),
            "close": close,
            "volume": round(_USUAL_VOLUME * (highest - lowest) / scale * generator.lognormal(0, 0.3)),
        }
        yield {"time": row["time"]} | candle | row
        previous = close


def _extremes(move: float, sd: float, generator: np.random.Generator) -> tuple[float, float]:
    """The lowest and the highest points of a Brownian bridge from 0 to `move`."""
    variance = sd**2 / _PARTS_OF_A_BAR
    steps = generator.normal(0, math.sqrt(variance), _PARTS_OF_A_BAR)
    steps += (move - steps.sum()) / _PARTS_OF_A_BAR
    middles = steps.cumsum() - steps / 2
    # Each part's own extremes have a known law, given its ends.
    below, above = np.sqrt(steps**2 + 2 * variance * generator.exponential(size=(2, _PARTS_OF_A_BAR))) / 2
    return min(float((middles - below).min()), 0.0), max(float((middles + above).max()), 0.0)
