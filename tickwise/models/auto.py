"""The ensemble as a spec sees it: its options, its members and their parameters. `engine/ensemble.py` runs it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from tickwise.models.base import Model
from tickwise.models.data import Simulated
from tickwise.models.garch.two_factor import TwoFactor
from tickwise.models.hmm.model import HiddenMarkov
from tickwise.models.jump_diffusion.model import JumpDiffusion
from tickwise.models.sv.presets import Jumps
from tickwise.numerics.jit import Doubles
from tickwise.schema.validation import NotBoolean, StrictModel

Data = Literal["bars", "ticks"]


class Member(NamedTuple):
    model: type[Model]
    refit_every: int
    usual_weight: float
    """What it starts with, and what forgetting pulls it back to."""


LINE_UPS: dict[Data, tuple[Member, ...]] = {
    "bars": (Member(HiddenMarkov, 250, 0.05), Member(TwoFactor, 250, 0.8), Member(Jumps, 1000, 0.15)),
    "ticks": (Member(HiddenMarkov, 20_000, 0.2), Member(JumpDiffusion, 10_000, 0.8)),
}
"""The first of each gives the regimes. Those whose fits are costly have longer periods than they do alone."""


class AutoOptions(StrictModel):
    data: Data | None = None
    """Which members to use. By default the history's times decide."""
    forgetting: Annotated[float, Field(ge=0.5, le=1), NotBoolean] = 0.99
    """The share of the evidence for each member that is kept at each step."""
    time_of_day: StrictBool = True
    """Whether intraday bars are scaled by their time of day, and by whether the market was closed before them."""


class Auto(Model):
    name = "auto"
    description = (
        "An ensemble of the others, chosen from the history and weighted by how well each has lately forecast."
    )
    Options = AutoOptions
    algorithms = ("liu-west",)
    methods = ("mcmc",)
    particles = 1024
    refit_every = 0
    window = 5000

    def __init__(self, options: AutoOptions) -> None:
        self.options = options
        self.line_ups = {data: members for data, members in LINE_UPS.items() if options.data in (None, data)}
        members = {each.model.name: each for line_up in self.line_ups.values() for each in line_up}
        self._models = [each.model(each.model.Options()) for each in members.values()]
        self.parameters = tuple(
            replace(each, name=f"{model.name}.{each.name}") for model in self._models for each in model.parameters
        )

    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """The first member's."""
        first = self._models[0]
        return first.simulate_path(theta[: len(first.parameters)], scale, generator)
