"""The default ensemble as a spec sees it: its options, and its members for each kind of data."""

import functools
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, StrictBool

from tickwise.jump_diffusion.model.definition import JumpDiffusion
from tickwise.models.garch.candles import TwoFactorCandles
from tickwise.models.garch.two_factor import TwoFactor
from tickwise.models.hmm.model import HiddenMarkov
from tickwise.models.interfaces.model import Defaults, Definition, Model
from tickwise.models.sv.presets import Jumps
from tickwise.schema.validation import NotBoolean, StrictModel

DataKind = Literal["bars", "candles", "ticks"]


class MemberSpec(NamedTuple):
    model: type[Model]
    refit_every: int
    usual_weight: float
    """What it starts with, and what forgetting pulls it back to."""
    refit_share: float = 0.0
    """See `ModelPlan`."""


LINE_UPS: dict[DataKind, tuple[MemberSpec, ...]] = {
    "bars": (
        MemberSpec(HiddenMarkov, 500, 0.05, refit_share=0.2),
        MemberSpec(TwoFactor, 250, 0.8),
        MemberSpec(Jumps, 5000, 0.15),
    ),
    "candles": (
        MemberSpec(HiddenMarkov, 500, 0.02, refit_share=0.2),
        MemberSpec(TwoFactor, 2000, 0.06),
        MemberSpec(Jumps, 5000, 0.04),
        MemberSpec(TwoFactorCandles, 400, 0.88),
    ),
    "ticks": (MemberSpec(HiddenMarkov, 20_000, 0.2), MemberSpec(JumpDiffusion, 10_000, 0.8)),
}
"""The first of each gives the regimes. Those whose fits are costly, or whose weight is small, have longer periods."""


@functools.lru_cache(1024)
def qualified(member: str, parameter: str) -> str:
    """The name of a member's parameter in a spec, a posterior and a fit's report."""
    return f"{member}.{parameter}"


class AutoOptions(StrictModel):
    data: DataKind | None = None
    """Which members to use. Those for bars read only closes. By default the history decides."""
    forgetting: Annotated[float, Field(ge=0.5, le=1), NotBoolean] = 0.99
    """The share of the evidence for each member that is kept at each step."""
    time_of_day: StrictBool = True
    """Whether intraday bars are scaled by their time of day, and by whether the market was closed before them."""


class Auto(Definition):
    name = "auto"
    description = (
        "An ensemble of the others, chosen from the history and weighted by how well each has lately forecast."
    )
    Options = AutoOptions
    algorithms = ("liu-west",)
    methods = ("mcmc",)
    defaults = Defaults(particles=1024)

    def __init__(self, options: AutoOptions) -> None:
        self.options = options
        self.line_ups = {data: members for data, members in LINE_UPS.items() if options.data in (None, data)}
        models = dict.fromkeys(member.model for line_up in self.line_ups.values() for member in line_up)
        self.parameters = tuple(
            replace(each, name=qualified(model.name, each.name))
            for model in models
            for each in model(model.Options()).parameters
        )
