"""Simulated candles."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from tickwise import InputError
from tickwise.engine.spec.planning import make_plan
from tickwise.simulation import simulate, simulate_candles

NORMAL = {"model": "garch", "options": {"noise": "normal"}}


def first(count, rows):
    return pd.DataFrame(itertools.islice(rows, count))


@pytest.mark.parametrize("kind", ["price", "level", "return"])
def test_candles_hold_the_closes_that_are_simulated_without_them(kind):
    plan = make_plan({"model": "hmm", "input": kind})
    candles = first(200, simulate_candles(plan))
    assert candles["close"].equals(first(200, simulate(plan))["price"])
    prices = candles[["open", "high", "low", "close"]]
    assert prices.max(axis=1).equals(prices["high"]) and prices.min(axis=1).equals(prices["low"])


def test_the_range_is_that_of_a_brownian_motion_with_the_bar_s_volatility():
    """Parkinson: the squared range of one with unit variance has the mean 4 log 2."""
    candles = first(3000, simulate_candles(make_plan(NORMAL)))
    squares = (np.log(candles["high"] / candles["low"]) / candles["volatility"]) ** 2
    for _, own in squares.groupby(candles["volatility"] > candles["volatility"].median()):
        assert own.mean() == pytest.approx(4 * math.log(2), abs=3 * own.sem())


def test_raw_ticks_have_no_candles():
    with pytest.raises(InputError, match="raw ticks"):
        next(simulate_candles(make_plan({"model": "jump-diffusion"})))
