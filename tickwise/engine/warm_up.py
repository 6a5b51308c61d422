"""Compiles, or loads from the cache, every kernel that a tick needs, so that no real tick waits for one.

Run as a module it compiles the samplers too, as the Docker image does when it is built.
"""

import itertools

from tickwise.engine.fitting import fit_ticks
from tickwise.engine.plan import make_plan
from tickwise.engine.simulation import simulate, true_parameters
from tickwise.engine.tracker import Tracker
from tickwise.models.registry import MODELS
from tickwise.schema.tick import Record, read_tick


def warm_up() -> None:
    for model in MODELS:
        plan = make_plan({"model": model})
        fixed = {"fixed": true_parameters(plan), "particles": 64, "tick_size": 0.01}
        tracker = Tracker.with_all_fixed(make_plan({"model": model} | fixed))
        for second, price in enumerate((100.0, 100.01, 100.02)):
            tracker.advance(Record(price, second * 10**9), scored=True)
        tracker.describe([])


def warm_up_samplers() -> None:
    for model in MODELS:
        plan = make_plan({"model": model})
        rows = itertools.islice(simulate(plan), 20)
        records = [read_tick({"time": row["time"], "price": row["price"]}, "price") for row in rows]
        fit_ticks(plan, records, len(records), lambda _: None)


if __name__ == "__main__":
    warm_up()
    warm_up_samplers()
