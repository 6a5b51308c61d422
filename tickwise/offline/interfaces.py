"""What every offline sampler takes and gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise.models.data import Series
from tickwise.models.interfaces.likelihood import IntegrableModel
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles, Floats

Progress = Callable[[float], None]
"""Told the share of the work that is done. It may raise to abandon the fit."""

UNEXPLAINED = "the sampler found no parameters that explain the history; check fixed, priors and input"


class Sample(NamedTuple):
    chains: Doubles
    """Unconstrained draws, (free parameters, iterations, chains)."""
    free: Floats
    """Some of those draws, (free parameters, count), to start a filter from."""
    state: NDArray[Any]
    """The state after the last observation for each of them, (rows, count)."""
    jumps: list[dict[str, Any]] | None = None
    """The likely jumps in the series, for a model that has them."""

    @classmethod
    def of_chains(
        cls, space: ParameterSpace, series: Series, chains: Doubles, count: int, generator: np.random.Generator
    ) -> "Sample":
        """For a model that can work out its own state."""
        assert isinstance(space.model, IntegrableModel)
        pooled = chains.reshape(space.size, -1)
        free = to_floats(pooled[:, generator.choice(pooled.shape[1], count, replace=count > pooled.shape[1])])
        return cls(chains, free, space.model.state_after(space.constrain(free), series, generator))


Sampler = Callable[[ParameterSpace, Series, int, np.random.Generator, Progress, Doubles | None], Sample]
"""Samples the posterior of a model's free parameters. It raises FitError if it cannot. Its arguments are:

- `space`: the model, with its priors and transforms.
- `series`: the standardised observations.
- `count`: how many particles the filter wants to start from.
- `generator`: its only source of randomness, so that a fit can be repeated.
- `progress`: to be called often, since that is also how a fit is stopped.
- `start`: unconstrained draws from near the posterior, (free parameters, draws), or None to start from the prior.
"""
