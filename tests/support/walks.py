"""Candles cut from a finely sampled random walk, with no code of Tickwise's."""

import numpy as np
from scipy.signal import lfilter

_STEPS_IN_A_BAR = 60


def wandering_sds(count, seed):
    """About 1%, with a log variance that is an autoregression."""
    return 0.01 * np.exp(lfilter([1], [1, -0.97], np.random.default_rng([seed, 1]).normal(0, 0.25, count)) / 2)


def walked_candles(sds, seed, realized=False):
    """A tick for each of the `sds`, with no time. The volume rises with the sd."""
    generator = np.random.default_rng(seed)
    moves = generator.normal(0, sds[:, None] / np.sqrt(_STEPS_IN_A_BAR), (len(sds), _STEPS_IN_A_BAR))
    prices = 100 * np.exp(moves.cumsum().reshape(moves.shape))
    columns = {"open": prices[:, 0], "high": prices.max(axis=1), "low": prices.min(axis=1), "price": prices[:, -1]}
    columns["volume"] = 1e8 * sds * generator.lognormal(0, 0.2, len(sds))
    if realized:
        columns["realized_variance"] = np.square(moves).sum(axis=1)
    return [dict(zip(columns, row, strict=True)) for row in np.transpose(list(columns.values())).tolist()]


def without(ticks, *names):
    return [{name: value for name, value in tick.items() if name not in names} for tick in ticks]


def closes_of(ticks):
    return without(ticks, "open", "high", "low", "volume", "realized_variance")
