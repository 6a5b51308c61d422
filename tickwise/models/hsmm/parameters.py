"""The options, the parameters, and how a column of them becomes the laws that the kernels take."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tickwise.models.data import Frame
from tickwise.models.parameter import ModelParameter
from tickwise.schema.priors import Beta, Gamma, LogNormal, Normal, Uniform
from tickwise.schema.validation import NotBoolean, StrictModel

# A sparse Dirichlet prior has weights far smaller than any other parameter may be.
_WEIGHT_LOG_LIMIT = 80.0


class SemiMarkovOptions(StrictModel):
    regimes: Annotated[int, Field(ge=1, le=6), NotBoolean] = 2
    """The number of regimes."""
    ar: Annotated[int, Field(ge=0, le=1)] = 1
    """The order of the autoregression."""
    noise: Literal["normal", "t"] = "normal"
    duration: Literal["negbin", "poisson", "geometric"] = "negbin"
    """The law of a stay's length, less 1."""
    longest: Annotated[int, Field(ge=2, le=2000), NotBoolean] = 200
    """The exact filter tracks a stay's age up to this many steps. Beyond it, the chance of leaving stays the same."""
    concentration: Annotated[float, Field(ge=0.02, le=100), NotBoolean] = 1.0
    """Of the Dirichlet prior on the next regime. Well below 1 it is sparse, and leaves surplus regimes empty."""


def parameters_for(options: SemiMarkovOptions) -> tuple[ModelParameter, ...]:
    count = options.regimes
    places = np.linspace(-1, 1, count).tolist() if count > 1 else [0.0]
    by_regime = [_of_regime(options, regime, place) for regime, place in enumerate(places)]
    moves = [
        ModelParameter(
            f"p_{source}_{target}",
            f"The probability that regime {target} follows regime {source}. Its default prior is for its weight.",
            Gamma(shape=options.concentration, rate=1),
            example=1 / (count - 1),
            low=0.0,
            log_limit=_WEIGHT_LOG_LIMIT,
        )
        for source in range(count if count > 2 else 0)
        for target in range(count)
        if source != target
    ]
    return (*(each for kind in zip(*by_regime, strict=True) for each in kind), *moves)


def _of_regime(options: SemiMarkovOptions, k: int, place: float) -> list[ModelParameter]:
    # The examples are of a log price near that of 100.
    intercept = round(math.log(100) * (0.02 if options.ar else 1) - 0.001 * place, 4)
    size = round(0.01 * math.exp(0.25 * options.regimes * place), 4)
    spread = LogNormal(mu=0.5 * place - 0.3, sigma=1)
    found = [ModelParameter(f"mu_{k}", f"The intercept in regime {k}.", Normal(mean=0, sd=1), intercept, is_level=True)]
    if options.ar:
        found.append(
            ModelParameter(f"ar_{k}", "Its weight on the level before.", Uniform(low=-1, high=1), 0.98, -1.0, 1.0)
        )
    found.append(ModelParameter(f"sigma_{k}", "The scale of its noise.", spread, size, low=0.0, in_return_units=True))
    if options.noise == "t":
        found.append(ModelParameter(f"nu_{k}", "Its degrees of freedom.", Gamma(shape=2, rate=0.1), 7.0, 2.1, 50.0))
    return found + (_of_duration(options.duration, k) if options.regimes > 1 else [])


def _of_duration(duration: str, k: int) -> list[ModelParameter]:
    if duration == "poisson":
        return [ModelParameter(f"lambda_{k}", "The mean of its d.", LogNormal(mu=2.3, sigma=1.2), 30.0, 0.001, 500.0)]
    if duration == "geometric":
        return [ModelParameter(f"q_{k}", "Its chance of ending at each step.", Beta(a=1, b=4), 0.03, 0.0001, 1.0)]
    return [
        ModelParameter(
            f"r_{k}", "The successes of its negative binomial d.", LogNormal(mu=0.5, sigma=1.2), 3.0, 0.01, 60.0
        ),
        ModelParameter(f"q_{k}", "The chance of each success.", Beta(a=1, b=3), 0.1, 0.0001, 1.0),
    ]


class Laws(NamedTuple):
    """A row for each regime and a column for each particle. Levels are measured from the frame's centre."""

    intercepts: NDArray[Any]
    slopes: NDArray[Any]
    sigmas: NDArray[Any]
    nus: NDArray[Any]
    """Infinite for normal noise."""
    shapes: NDArray[Any]
    """The r of a negative binomial, or 0 for a Poisson."""
    rates: NDArray[Any]
    """Its q, or the Poisson's mean."""
    matrices: NDArray[Any]
    """By source, target and particle."""


class Reader:
    """Two kinds of parameter are sampled in another form than they are reported in, unless the spec gives them.

    An intercept is sampled as a multiple of the size that it could have at its regime's `ar`, about the history's mean.
    As it is reported, it would lie on a thin curved ridge with `ar`. The probabilities out of a regime are sampled as
    independent gamma weights, which makes their prior a Dirichlet.
    """

    def __init__(self, options: SemiMarkovOptions, parameters: tuple[ModelParameter, ...], frame: Frame) -> None:
        names = [each.name for each in parameters]
        count = options.regimes
        self.options = options
        self.frame = frame
        self.offset = frame.centre / frame.scale
        kinds = ("mu", "ar", "sigma", "nu", "r", "q", "lambda")
        self.rows = {
            kind: slice(first := names.index(f"{kind}_0"), first + count) for kind in kinds if f"{kind}_0" in names
        }
        self.pairs = np.nonzero(~np.eye(count, dtype=bool))
        self.moves = slice(len(names) - (count * (count - 1) if count > 2 else 0), None)
        given = np.array([name in frame.fixed or name in frame.with_priors for name in names])
        self.given_intercepts = given[self.rows["mu"], None]
        self.given_moves = given[self.moves].reshape(count, -1, 1)
        self.fixed_rows: Any = (
            np.array([name in frame.fixed for name in names])[self.moves].reshape(count, -1).all(axis=1)
        )

    def laws(self, theta: NDArray[Any]) -> Laws:
        mus, sigmas = theta[self.rows["mu"]], theta[self.rows["sigma"]]

        def own(kind: str, otherwise: float) -> NDArray[Any]:
            return theta[self.rows[kind]] if kind in self.rows else np.full_like(sigmas, otherwise)

        slopes = own("ar", 0)
        intercepts = np.where(self.given_intercepts, mus - (1 - slopes) * self.offset, mus * self.reach(slopes))
        shapes, rates = (own("r", 0), own("lambda", 1)) if "lambda" in self.rows else (own("r", 1), own("q", 1))
        matrices = np.zeros((len(mus), *mus.shape), theta.dtype)
        matrices[self.pairs] = self._probabilities(theta) if len(mus) > 2 else 1
        return Laws(intercepts, slopes, sigmas, own("nu", np.inf), shapes, rates, matrices)

    def reach(self, slopes: NDArray[Any]) -> NDArray[Any]:
        """A typical move, and what it takes to hold the level two of the history's sd from its mean."""
        return 1 + (1 - slopes) * 2 * self.frame.spread

    def weights(self, theta: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """The moves' rows by source; and for each source the sum of the given ones, and of the rest."""
        weights = theta[self.moves].reshape(self.options.regimes, -1, theta.shape[1])
        given, rest = ((weights * mask).sum(axis=1, keepdims=True) for mask in (self.given_moves, ~self.given_moves))
        return weights, given, rest

    def _probabilities(self, theta: NDArray[Any]) -> NDArray[Any]:
        weights, given, rest = self.weights(theta)
        shares = np.where(self.given_moves, weights, weights / np.maximum(rest, 1e-37) * np.maximum(1 - given, 0))
        return (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-37)).reshape(-1, theta.shape[1])

    def moves_add_up(self, theta: NDArray[Any]) -> Any:
        if self.options.regimes <= 2:
            return np.ones(theta.shape[1], np.bool_)
        given = self.weights(theta)[1][:, 0]
        room = (given <= 1 + 1e-6) | self.given_moves.all(axis=1)
        return np.where(self.fixed_rows[:, None], np.abs(given - 1) < 0.011, room).all(axis=0)

    def reported(self, theta: NDArray[Any]) -> NDArray[Any]:
        laws = self.laws(theta)
        result = theta.copy()
        result[self.rows["mu"]] = laws.intercepts + (1 - laws.slopes) * self.offset
        if self.options.regimes > 2:
            result[self.moves] = laws.matrices[self.pairs]
        return result
