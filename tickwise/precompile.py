"""Compiles a model's kernels, or loads them from the cache, by running it on a few ticks.

Run as a module it compiles everything, as the Docker image does when it is built.
"""

import hashlib
import itertools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.forecaster import seed_forecaster
from tickwise.engine.ingest.held_steps import Step
from tickwise.engine.snapshot import line_up_in
from tickwise.engine.spec.auto import LINE_UPS
from tickwise.engine.spec.plan import EnsemblePlan, ModelPlan, Plan
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.spec.registry import BUILT_IN, FILTERS, SAMPLERS
from tickwise.numerics.jit import cache_folder
from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import equal_weights, gather, reweight
from tickwise.numerics.schemes import SCHEMES
from tickwise.schema.fields import EVERYTHING
from tickwise.schema.tick import Record, read_tick
from tickwise.simulation import simulate, true_parameters

_REGISTERED = (*BUILT_IN.values(), *FILTERS.values(), *SAMPLERS.values())


class Kernels(NamedTuple):
    """Those that ticks and forecasts need, or those that smoothing needs too."""

    model: str
    algorithm: str
    smoothing: bool = False

    @classmethod
    def of(cls, plan: Plan) -> "Kernels":
        return cls(plan.settings.model, plan.algorithm.name)

    @classmethod
    def needed_by(cls, plan: Plan, stored: bytes | None) -> list["Kernels"]:
        """An ensemble's own are those of its members for bars. Its snapshot shows whether it has others."""
        if not isinstance(plan, EnsemblePlan):
            return [cls.of(plan)]
        data = line_up_in(stored) if stored else plan.known_data
        members = next((own.values() for kind, own in plan.line_ups.items() if kind == data), ())
        usual = {each.model.name for each in LINE_UPS["bars"]}
        return [cls.of(plan), *(cls.of(each) for each in members if each.model.name not in usual)]

    @property
    def mark(self) -> Path:
        """A file that tells a worker that these are in the cache, so that it need not start a compiler."""
        folder = cache_folder("tickwise.precompile", *(each.__module__ for each in _REGISTERED))
        folder.mkdir(exist_ok=True)
        return folder / f"has-{hashlib.sha256(repr(self).encode()).hexdigest()[:16]}"


DEFAULT = Kernels.of(make_plan({"model": "hmm"}))
"""A worker has these before it says that it is ready."""


def precompile(kernels: Kernels) -> None:
    spec = {"model": kernels.model, "algorithm": kernels.algorithm}
    for tick_size in (0, 0.01):
        fixed = {"fixed": true_parameters(make_plan(spec)), "particles": 64, "tick_size": tick_size}
        plan = make_plan(spec | fixed)
        recent = []
        forecaster = seed_forecaster(plan, [], 0, 0, lambda _: None)
        # The last move is large, because some kernels run only when the weights are uneven.
        for seq, price in enumerate((100.0, 100.01, 100.02, 103.0), 1):
            forecaster.advance(Record(price, seq * 10**9), scored=True)
            forecaster.describe()
            recent.append(Step.of(Record(price, seq * 10**9), seq))
    forecaster.forecast(2, None)
    if forecaster.runs_stretches:
        forecaster.frozen().run([Record(103.0 + cents / 100, 10**10) for cents in range(2)], True, EVERYTHING)
    weights = equal_weights(2)
    reweight(weights, weights)
    for scheme in SCHEMES.values():
        gather(weights[None], scheme(weights, Draws(0, 0)))
    if kernels.smoothing:
        forecaster.smooth(recent, 3)


def precompile_wholly(name: str) -> None:
    for algorithm in BUILT_IN[name].algorithms:
        precompile(Kernels(name, algorithm, smoothing=True))
        for smoothing in (False, True):
            Kernels(name, algorithm, smoothing).mark.touch()
    plan = make_plan({"model": name, "particles": 64})
    if not isinstance(plan, ModelPlan):
        return
    rows = itertools.islice(simulate(plan), 20)
    records = [read_tick({"time": row["time"], "price": row["price"]}, "price") for row in rows]
    fit_ticks(plan, records, len(records), lambda _: None)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(precompile_wholly, reversed(BUILT_IN)))
