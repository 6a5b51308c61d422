"""The interface between models and algorithms.

Every `Model` declares its parameters and can be simulated. A `ParticleModel`, which the general algorithms take, is
also a set of whole-array functions over particles, one column per particle. `theta` has a row for each parameter, and
`state` has whatever rows the model needs. Those may be draws, or a law that the model sums out exactly (regime
probabilities, Kalman moments); an algorithm only ever copies columns, so it cannot tell. No function changes its
arguments. Everything is standardised: observations are divided by the history's own scale.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from tickwise.models.data import Frame, Observation, Prediction, Series, Simulated
from tickwise.models.parameter import Parameter
from tickwise.numerics.jit import Doubles, Flags, Floats, Indices
from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import reweight_quickly
from tickwise.schema.validation import StrictModel


class NoOptions(StrictModel):
    pass


class Model(ABC):
    name: ClassVar[str]
    description: ClassVar[str]
    Options: ClassVar[type[StrictModel]]
    algorithms: ClassVar[tuple[str, ...]]
    """The online algorithms that it can use, the default first."""
    sampler: ClassVar[str]
    """The offline algorithm that seeds it."""
    methods: ClassVar[tuple[str, ...]]
    """The offline algorithms that it can use, the default first."""
    refit_every: ClassVar[int]
    quick_to_refit: ClassVar[bool] = False
    """If so, a population that has drifted is refitted within a few ticks, at the default period or a shorter one."""
    algorithm_defaults: ClassVar[Mapping[str, Any]] = {}
    """Its own defaults for options of its algorithms."""
    window: ClassVar[int]
    particles: ClassVar[int | None] = None
    """The default number, if it is not the algorithm's."""
    continuous_time: ClassVar[bool] = False
    """True if it needs each tick's time."""
    has_jumps: ClassVar[bool] = False
    sees_level: ClassVar[bool] = False
    """True if its returns depend on the level, which the engine then keeps and centres."""
    constraint: ClassVar[str] = ""
    """What `admissible` demands, in words for an error message."""
    aliases: ClassVar[Mapping[str, str]] = MappingProxyType({})
    """Other names that `fixed` and `priors` may give to parameters."""
    essential: ClassVar[tuple[str, ...]] = ()
    """If some parameters seldom converge and hardly bear on forecasts: the others, by which a refit is judged."""

    parameters: tuple[Parameter, ...]
    regimes: int = 1
    thin_tailed: bool = False
    """True if it could explain one absurd return only by widening them all."""
    state_rows: int = 4
    """Roughly how many numbers a particle's state has. It bounds the particles that a spec may ask for."""
    anchor: float | None = None
    """A price or level that the model needs to know its distance from."""

    @abstractmethod
    def __init__(self, options: Any) -> None: ...

    def within(self, frame: Frame) -> Self:
        """The model for one fit. Most need know nothing of it."""
        return self

    def reported(self, theta: Any) -> Any:
        """The parameters as users know them, for a model that samples some in another form."""
        return theta

    def implied_scale(self, values: Mapping[str, float]) -> float | None:
        """The size of return that these values stand for, if it takes several of them to tell."""
        return None

    def first_level(self, theta: Doubles) -> float | None:
        """Where a simulation starts, if the model has a level that it returns to."""
        return None

    def doubts(self, medians: Mapping[str, float], observations: int) -> list[str]:
        """Warnings about a fit."""
        return []

    def admissible(self, theta: Floats) -> Flags:
        """Which particles meet the constraints that tie parameters together. The prior is zero elsewhere."""
        return np.ones(theta.shape[1], np.bool_)

    @abstractmethod
    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """Endless ticks for one set of parameters, with time in seconds."""


class ParticleModel(Model):
    algorithms = ("liu-west", "bootstrap", "auxiliary", "smc2")
    symmetric: ClassVar[bool] = False
    """True if flipping the sign of any return leaves the law unchanged. Forecasts use it to shed Monte Carlo error."""

    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        """Ticks come a minute apart."""
        column = theta.astype(np.float32).reshape(-1, 1)
        state = self.initial_state(column, Draws(int(generator.integers(2**62)), 0))
        for seq in itertools.count(1):
            state, drawn = self.simulate(column, state, generator, seq)
            truth = {name: values[0].item() for name, values in self.true_state(column, state, scale).items()}
            yield Simulated(60.0, float(drawn[0]), truth)

    @abstractmethod
    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        """The state before any observation."""

    @abstractmethod
    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        """The next state, with as much of it summed out as can be, and each particle's log weight."""

    def drawn(self) -> "ParticleModel":
        """The model whose `step`, `predict` and `describe` take drawn states, if those have a form of their own."""
        return self

    def draw_from(self, theta: Floats, state: Floats, picks: Indices, generator: np.random.Generator) -> Floats:
        """The picked columns, in the form that the `drawn` model takes."""
        return state.take(picks, axis=1)

    def bootstrap_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        """A draw from the transition, and its log likelihood. This default is for a `step` that sums nothing out."""
        return self.step(theta, state, observation, draws)

    def weighted_step(
        self, theta: Floats, state: Floats, weights: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats, float, float] | None:
        """`bootstrap_step` and then `reweight`, which a model may do in one pass. None if no weight is left."""
        state, log_likelihood = self.bootstrap_step(theta, state, observation, draws)
        result = reweight_quickly(weights, log_likelihood)
        return result and (state, *result)

    def run_filter(self, theta: Floats, series: Series, seed: int) -> float | None:
        """A particle filter's log likelihood, for equal columns, if the model has a kernel for the whole series."""
        return None

    def adapted_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        """A draw that takes the observation into account if the model can, and its log weight."""
        return self.bootstrap_step(theta, state, observation, draws)

    @abstractmethod
    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        """A guess at the log weights of the next step. It draws nothing."""

    @abstractmethod
    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        """The log density of a drawn state given the drawn one before. The observation is the later state's."""

    @abstractmethod
    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        """The log density of an observation given its drawn state."""

    def draw_paths(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats | None:
        """Exact draws of the state at every step given them all, by time. None if there is no way."""
        return None

    @abstractmethod
    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        """The law of the next observation, over all the particles."""

    @abstractmethod
    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        """The `state` of a posterior, in the user's units."""

    @abstractmethod
    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        """Draws the next state, with nothing summed out, and the next observation, which is number `seq`."""

    @abstractmethod
    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        """Named arrays that describe states from `simulate`, in the user's units."""


class IntegrableModel(ParticleModel):
    """A model whose likelihood can be computed with no Monte Carlo error."""

    sampler = "mcmc"
    methods: ClassVar[tuple[str, ...]] = ("mcmc", "pmmh", "em")
    cheap_likelihood: ClassVar[bool] = False
    """True if a sampler can afford a hundred thousand evaluations."""
    likelihood_cost: int = 0
    """For a cheap one that varies: how many numbers it updates at each step."""

    @abstractmethod
    def log_likelihood(self, theta: Floats, series: Series) -> Doubles: ...

    @abstractmethod
    def state_after(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats:
        """The state after the series, in the form that `step` takes."""


class ExactModel(IntegrableModel):
    """A model whose whole state sums out, so that `step` draws nothing and its weight is the predictive density."""

    @abstractmethod
    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        """The state after the series, and its log likelihood."""

    @abstractmethod
    def smooth_series(self, theta: Floats, series: Series) -> Floats:
        """The law of the state at every step given them all, in the form that `describe` takes, by time."""

    def filtered_states(self, theta: Floats, series: Series) -> Floats:
        """The state after each step, by time."""
        state = self.initial_state(theta, Draws(0, 0))
        states = np.empty((len(series.values), *state.shape), np.float32)
        for t, (seq, observation) in enumerate(series.steps()):
            state = states[t] = self.step(theta, state, observation, Draws(0, seq))[0]
        return states

    def log_likelihood(self, theta: Floats, series: Series) -> Doubles:
        return self.filter_series(theta, series)[1]

    def state_after(self, theta: Floats, series: Series, generator: np.random.Generator) -> Floats:
        return self.filter_series(theta, series)[0]

    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        return self.step(theta, state, observation, draws)[1]


class Differentiable(ABC):
    """A model whose drawn paths have a density that can be differentiated, as NUTS needs. `theta` is one column."""

    @abstractmethod
    def path_density(self, theta: Doubles, path: Floats, series: Series) -> tuple[float, Doubles]:
        """The log density of a path and the observations, less `log_ends`, and its gradient."""

    @abstractmethod
    def log_ends(self, theta: Doubles, path: Floats, observation: Observation) -> float:
        """The terms at the path's ends, such as the first state's own density. The observation is the first."""

    def redraw_path(
        self, theta: Floats, path: Floats, size: int, series: Series, generator: np.random.Generator
    ) -> Floats | None:
        """A sweep of conditional SMC with `size` particles, if the model has a better one than the general."""
        return None
