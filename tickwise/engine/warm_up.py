"""Compiles, or loads from the cache, every kernel that a tick needs, so that no real tick waits for one.

Run as a module, it fills the cache for every model, as the Docker image does when it is built.
"""

import numpy as np

from tickwise.engine.fitting import Fit
from tickwise.engine.plan import make_plan
from tickwise.engine.returns import Units
from tickwise.engine.tracker import Position, Tracker
from tickwise.models.registry import MODELS
from tickwise.models.space import to_floats
from tickwise.numerics.random import Draws
from tickwise.schema.tick import Record


def warm_up(model: str) -> None:
    plan = make_plan({"model": model, "input": "return", "particles": 64})
    space = plan.space(1.0)
    free = to_floats(space.sample_prior(np.random.default_rng(0), plan.particles))
    state = plan.model.initial_state(space.constrain(free), Draws(0, 0))
    tracker = Tracker(plan, Fit(Units("return", 1.0, 0.1), free, state, None), Position(0, plan.particles))
    tracker.advance(Record(0.5), scored=True)
    tracker.describe([])


if __name__ == "__main__":
    for name in MODELS:
        warm_up(name)
