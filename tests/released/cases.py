"""The streams that a release stores, and the ticks that they take before and after."""

import csv
import functools
from dataclasses import dataclass

from tests.support.references import ELLIS

HISTORY = 300
LIVE = 30
LATER = 5
"""Few, because Monte Carlo error builds up with each step, and the tolerance with it."""


@dataclass(frozen=True)
class Case:
    name: str
    spec: dict
    simulated: str = "hmm"
    """The model that makes its ticks."""
    history: int = HISTORY
    live: int = LIVE
    """The ticks between the history and the storing."""
    later: int = LATER
    """The ticks after the storing."""
    particles_per_draw: int = 1
    """How many particles share one draw of the parameters."""
    learns: bool = True

    def __str__(self):
        return self.name


SERVED = [
    Case("auto", {}),
    Case("hmm", {"model": "hmm", "seed": 7, "quantiles": [0.05, 0.3, 0.95], "window": 320, "diagnostics_memory": 50}),
    # Ticks come a minute apart, so this leaves two of a bar's three ticks in the open bar.
    Case("BTC/USDT in bars", {"model": "hmm", "interval": "3m"}, history=3 * HISTORY, live=3 * LIVE + 2, later=9),
    Case("warming", {"model": "hmm", "warmup": HISTORY + LIVE + 3}),
    Case("fixed", {"model": "hmm", "fixed": ELLIS}, history=0, learns=False),
    Case("jump-diffusion", {"model": "jump-diffusion", "particles": 4096}, "jump-diffusion", particles_per_draw=16),
    Case("smc2", {"model": "hmm", "algorithm": "smc2"}),
]
_OTHER_MODELS = (
    "sv",
    "sv-t",
    "sv-ged",
    "sv-mixture",
    "svj",
    "mssv",
    "sv-leverage",
    "garch",
    "two-factor",
    "hsmm",
    "local-level",
)
SNAPSHOTS = [*SERVED, *(Case(model, {"model": model}, model) for model in _OTHER_MODELS)]


@functools.cache
def simulated_ticks(release, model):
    """The release makes them, so that a change to the simulator does not change what is tested."""
    table = release.run("tickwise", "simulate", "--model", model, "-n", 1100)
    rows = csv.DictReader(table.splitlines())
    return [{"time": row["time"], "price": float(row["price"]), "id": f"t{seq}"} for seq, row in enumerate(rows, 1)]


def script_of(release, case):
    """The case as JSON, which a process of either version can follow."""
    ticks = simulated_ticks(release, case.simulated)
    stored = case.history + case.live
    assert stored + case.later < len(ticks)
    return {
        "name": case.name,
        "spec": case.spec | {"history": ticks[: case.history]},
        "live": ticks[case.history : stored],
        "later": ticks[stored : stored + case.later],
        "after_refit": ticks[stored + case.later],
        "learns": case.learns,
    }
