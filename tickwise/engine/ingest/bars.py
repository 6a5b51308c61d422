"""How ticks add up to a bar, in a stream with an interval. The store's append script finds the same edges."""

from tickwise.engine.spec.plan import Plan
from tickwise.schema.tick import Record


def closes(interval: int, bar: Record, tick: Record) -> bool:
    """Whether the tick lies in a later interval than the open bar."""
    return (tick.time or 0) // interval > (bar.time or 0) // interval


def extended(plan: Plan, bar: Record | None, tick: Record) -> Record:
    """The open bar with one more tick in it, or a new one.

    A bar has the time and price of its last tick, or the sum of its returns. A rebase leaves it no return.
    """
    value = tick.value
    if plan.settings.input == "return" and bar and bar.value is not None:
        value = bar.value + (value or 0.0)
    rebase = tick.rebase or bool(bar and bar.rebase)
    return Record(value, tick.time, rebase, extras=_added_extras(plan, bar, tick))


def _added_extras(plan: Plan, bar: Record | None, tick: Record) -> dict[str, float]:
    totals = dict(bar.extras) if bar else {}
    price = None if plan.settings.input == "return" else tick.value
    for name, unit, add_up in plan.extras:
        own = tick.extras.get(name, price if unit == "price" else None)
        if own is not None:
            totals[name] = add_up(totals[name], own) if name in totals else own
    return totals
