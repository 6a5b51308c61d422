"""What every model declares, and the few ways in which it may steer how it is fitted."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from tickwise.models.data import Frame, Simulated
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.jit import Doubles, Flags, Floats
from tickwise.numerics.robust import typical_size
from tickwise.schema.extras import Extra
from tickwise.schema.posterior import FitReport
from tickwise.schema.validation import StrictModel

_REST_SHARE = 0.2


class NoOptions(StrictModel):
    pass


class Defaults(NamedTuple):
    """For the settings that a spec leaves out."""

    refit_every: int = 250
    window: int = 5000
    particles: int | None = None
    """None leaves it to the algorithm."""
    algorithm_options: Mapping[str, Any] = {}


class Definition:
    """What a spec's `model` can name, and `GET /v1/models` lists: a model, or an ensemble of them."""

    name: ClassVar[str]
    description: ClassVar[str]
    Options: ClassVar[type[StrictModel]] = NoOptions
    defaults: ClassVar[Defaults] = Defaults()
    algorithms: ClassVar[tuple[str, ...]]
    """The filters that it can use, the default first."""
    methods: ClassVar[tuple[str, ...]]
    """What `tickwise fit --method` can use, the default first."""
    aliases: ClassVar[Mapping[str, str]] = {}
    """Other names that `fixed` and `priors` may give to parameters."""
    simulated_options: ClassVar[Mapping[str, Any]] = {}
    """Options that switch off what its simulator leaves out, for checks against its own simulation."""
    parameters: tuple[ModelParameter, ...]

    def __init__(self, options: Any) -> None:
        """`options` is an instance of `Options`. Set `parameters` here if they depend on it."""


class Model(Definition, ABC):
    """Only `simulate_path` has to be written. The other methods suit most models as they are."""

    sampler: ClassVar[str]
    """The offline algorithm that seeds it."""
    constraint: ClassVar[str] = ""
    """What `admissible` demands, in words for an error message."""
    extras: tuple[Extra, ...] = ()
    """What it reads beside the return. An observation has them in this order."""
    regimes: int = 1
    """How many its state's `regimes` has, if it has that key."""
    state_rows: int = 4
    """Roughly how many numbers a particle's state has. It bounds the particles that a spec may ask for."""
    largest_return: float = math.inf
    """In typical sizes. A fit cuts back a larger one, which the model could explain only by widening them all."""

    @abstractmethod
    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """Endless ticks for one set of parameters, `theta` (parameters,). `scale` puts the truth in user's units."""

    def admissible(self, theta: Floats) -> Flags:
        """Which columns of `theta` meet the constraints that tie parameters together, (n,). Others have no prior."""
        return np.ones(theta.shape[1], np.bool_)

    def within(self, frame: Frame) -> Self:
        """The model for one fit, whose series was standardised as `frame` says."""
        return self

    def reported(self, theta: Any) -> Any:
        """`theta` as users know it, in the same shape, for a model that samples some parameters in another form."""
        return theta

    def typical_return(self, returns: Doubles) -> float | None:
        """The scale that standardises `returns`, (steps,), which are in the user's units. None if all are zero."""
        return typical_size(returns)

    def implied_scale(self, values: Mapping[str, float]) -> float | None:
        """The size of return that parameter `values`, in the user's units, stand for, if it takes several to tell."""
        return None

    def fit_warnings(self, medians: Mapping[str, float], observations: int) -> list[str]:
        """About a fit to this many `observations`, given its `medians` by parameter, in the user's units."""
        return []

    def is_usable(self, report: FitReport) -> bool:
        """Whether the fit with this `report` has converged well enough to replace a population."""
        return report.converged

    def rest_before_refit(self, period: int) -> int:
        """The steps that a refit which is needed early must wait after the last, when they come every `period`."""
        return int(period * _REST_SHARE)


class LevelModel(Model):
    """Its returns depend on the level, so the engine centres that and gives it as `Observation.level`."""

    @abstractmethod
    def first_level(self, theta: Doubles) -> float | None:
        """The level that it returns to under `theta`, (parameters,), if any. A simulation starts there."""


class ContinuousTimeModel(Model):
    """Its returns depend on `Observation.gap`, so every tick needs a time."""

    anchor: float | None = None
    """A price or level, in the user's units. If there is one, `Observation.level` is the distance from it."""
