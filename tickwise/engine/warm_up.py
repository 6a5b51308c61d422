"""Compiles a model's kernels, or loads them from the cache, by running it on a few ticks.

Run as a module it compiles everything, as the Docker image does when it is built.
"""

import hashlib
import itertools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tickwise.engine.fitting import fit_ticks
from tickwise.engine.forecaster import forecaster_for
from tickwise.engine.plan import Plan, make_plan
from tickwise.engine.simulation import simulate, true_parameters
from tickwise.engine.snapshot import unpack
from tickwise.engine.trail import Trail
from tickwise.models.registry import BUILT_IN
from tickwise.numerics.jit import cache_folder
from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import equal_weights, gather, reweight
from tickwise.numerics.schemes import SCHEMES
from tickwise.schema.tick import Record, read_tick


class Kernels(NamedTuple):
    """Those that ticks and forecasts need, or those that smoothing needs too."""

    model: str
    algorithm: str
    smoothing: bool = False

    @classmethod
    def of(cls, plan: Plan) -> "Kernels":
        return cls(plan.model.name, plan.algorithm.name)

    @classmethod
    def needed_by(cls, plan: Plan, stored: bytes | None) -> list["Kernels"]:
        """An ensemble's own are those of its members for bars. Its snapshot shows whether it has others."""
        data = unpack(stored)[0]["tracker"]["data"] if stored and plan.line_ups else plan.known_data
        return [cls.of(each) for each in (plan, *(plan.line_ups["ticks"].values() if data == "ticks" else ()))]

    @property
    def mark(self) -> Path:
        """A file that tells a worker that these are in the cache, so that it need not start a compiler."""
        return cache_folder() / f"has-{hashlib.sha256(repr(self).encode()).hexdigest()[:16]}"


DEFAULT = Kernels.of(make_plan({"model": "hmm"}))
"""A worker has these before it says that it is ready."""


def warm_up(kernels: Kernels) -> None:
    spec = {"model": kernels.model, "algorithm": kernels.algorithm}
    for tick_size in (0, 0.01):
        fixed = {"fixed": true_parameters(make_plan(spec)), "particles": 64, "tick_size": tick_size}
        plan, trail = make_plan(spec | fixed), Trail(4)
        forecaster = forecaster_for(plan).seeded(plan, [], 0, 0, lambda _: None)
        # The last move is large, because some kernels run only when the weights are uneven.
        for seq, price in enumerate((100.0, 100.01, 100.02, 103.0), 1):
            forecaster.advance(Record(price, seq * 10**9), scored=True)
            forecaster.describe()
            trail.add(seq, Record(price, seq * 10**9))
    forecaster.forecast(2, None)
    weights = equal_weights(2)
    reweight(weights, weights)
    for scheme in SCHEMES.values():
        gather(weights[None], scheme(weights, Draws(0, 0)))
    if kernels.smoothing:
        forecaster.smooth(trail, 3)


def warm_up_wholly(name: str) -> None:
    for algorithm in BUILT_IN[name].algorithms:
        warm_up(Kernels(name, algorithm, smoothing=True))
        for smoothing in (False, True):
            Kernels(name, algorithm, smoothing).mark.touch()
    plan = make_plan({"model": name, "particles": 64})
    if plan.line_ups:
        return
    rows = itertools.islice(simulate(plan), 20)
    records = [read_tick({"time": row["time"], "price": row["price"]}, "price") for row in rows]
    fit_ticks(plan, records, len(records), lambda _: None)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm_up_wholly, reversed(BUILT_IN)))
