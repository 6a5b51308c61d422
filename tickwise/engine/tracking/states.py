"""Puts a model's state in the user's terms. Models measure a value, and a jump's time, from the latest tick."""

from typing import Any

import orjson

from tickwise.engine.ingest.units import Units
from tickwise.numerics.stepwise import Stepwise
from tickwise.schema.posterior import State
from tickwise.schema.times import SECOND, format_time

_KNOWN_KEYS = frozenset(State.model_fields)


def place_state(state: dict[str, Any], units: Units, price: float | None, time: int | None, factor: Stepwise) -> None:
    """`factor` is the season's."""
    for key in state.keys() - _KNOWN_KEYS:
        # A model's own key may hold numpy's numbers, or NaN. As JSON has it, it is the same by every route.
        state[key] = orjson.loads(orjson.dumps(state[key], option=orjson.OPT_SERIALIZE_NUMPY))
    if units.season:
        state["volatility"] = {key: factor * value for key, value in state["volatility"].items()}
    if "value" in state and price is not None:
        move = state["value"]
        value = {key: units.price_after(price, move[key]) for key in move}
        # In log prices the sd is so small that the exponential is as good as straight across it.
        state["value"] = value | {"sd": move["sd"] * (value["mean"] if units.kind == "price" else 1)}
    if "jumps" in state:
        state["jumps"] = date_jumps(state["jumps"], time)


def date_jumps(jumps: list[dict[str, Any]], latest: int | None) -> list[dict[str, Any]]:
    """To the microsecond."""
    return [
        {"time": format_time((latest or 0) - round(jump.pop("seconds_ago") * 1e6) * (SECOND // 10**6)), **jump}
        for jump in jumps
    ]
