"""Smoothing by backward simulation, from Godsill, Doucet and West, "Monte Carlo Smoothing for Nonlinear Time Series".

They weigh every particle for every path, at a cost of the square. Here a path starts from its particle's own parent and
makes a few Metropolis moves to others, as in Bunch and Godsill, "Improved Particle Approximations to the Joint
Smoothing Distribution Using Markov Chain Monte Carlo". The target is the same, and the cost is linear.
"""

from collections import deque

import numpy as np

from tickwise.models.data import Series
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.numerics.blocks import propose_in_blocks
from tickwise.numerics.jit import Floats
from tickwise.numerics.resampling import gather
from tickwise.offline.filter_bank import run_bank

_MOVES = 3


def simulate_backwards(
    model: DrawnModel, thetas: Floats, size: int, series: Series, last: int, generator: np.random.Generator
) -> Floats:
    """Equally likely paths over the last steps, by step, row and column. Each of `thetas` has a block of `size`."""
    banks = deque(run_bank(model, thetas, size, series, generator), maxlen=last)
    later = banks.pop()
    columns = later.draw_columns(generator)
    paths = np.empty((len(banks) + 1, *later.state.shape), np.float32)
    paths[-1] = gather(later.state, columns)
    for t, (seq, observation) in reversed(list(enumerate(series.last(len(paths)).steps()))[1:]):
        bank = banks.pop()
        columns = columns if later.ancestors is None else later.ancestors[columns]
        score = model.log_transition(bank.theta, gather(bank.state, columns), paths[t], observation, seq)
        for bar in generator.standard_exponential((_MOVES, len(columns)), np.float32):
            proposed = propose_in_blocks(bank.weights, generator.random(2 * len(bank.weights)))
            new_score = model.log_transition(bank.theta, gather(bank.state, proposed), paths[t], observation, seq)
            accepted = new_score + bar > score
            columns, score = np.where(accepted, proposed, columns), np.where(accepted, new_score, score)
        paths[t - 1] = gather(bank.state, columns)
        later = bank
    return paths
