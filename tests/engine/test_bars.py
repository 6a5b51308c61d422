"""The candles that a stream with an interval builds from its ticks."""

import math

import numpy as np
import orjson
import pytest

from tests.support.ticks import QUICK
from tickwise.engine.ingest.bars import OpenBar
from tickwise.engine.ingest.effects import steps_of
from tickwise.engine.ingest.realized_variance import FEWEST_LEVELS, MOST_LEVELS
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.tick import read_tick


def bar_of(ticks, kind="price", bar=OpenBar()):  # noqa: B008
    for tick in ticks:
        bar = bar.extended(read_tick(tick, kind), kind)
    return bar


def candle_of(ticks, kind="price"):
    step = bar_of(ticks, kind).finished()
    return {"close": step.value, **step.extras}


def test_trades_make_a_candle_whatever_the_model():
    plan = make_plan(QUICK | {"interval": "1m"})
    trades = [(0, 100, 2), (10, 103, 1), (20, 98, None), (59, 101, 4), (60, 500, 9)]
    records = [read_tick({"time": t, "price": p, "size": size}, "price") for t, p, size in trades]
    (bar,) = [step.record for step in steps_of(plan, records)]
    assert (bar.value, bar.extras) == (101, {"open": 100, "high": 103, "low": 98, "volume": 7})


def test_shorter_candles_add_up_and_a_bad_one_gives_only_its_close_and_volume():
    first = {"open": 100, "high": 104, "low": 99, "close": 101, "volume": 1, "realized_variance": 0.25}
    bad = {"open": 101, "high": 102, "low": 1, "close": 105, "volume": 2, "realized_variance": 0.5}
    last = {"open": 105, "high": 105, "low": 97, "close": 98, "volume": 4, "realized_variance": 1}
    expected = {"open": 100, "high": 105, "low": 97, "close": 98, "volume": 7, "realized_variance": 1.75}
    assert candle_of([first, bad, last]) == expected
    # A sum that lacks a part would be too small.
    assert "realized_variance" not in candle_of([first, 102, last])


def test_returns_and_levels_give_the_candle_of_their_prices():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 30).cumsum())
    levels = np.log(prices / 100)
    expected = candle_of(prices)
    expected |= {name: math.log(expected[name] / 100) for name in ("open", "high", "low", "close")}
    assert candle_of(levels, "level") == pytest.approx(expected)
    assert candle_of([None, *np.diff(levels, prepend=0), None], "return") == pytest.approx(expected)


def test_a_range_starts_again_at_a_split():
    assert candle_of([100, {"price": 50, "rebase": True}, 51]) == {"open": 50, "high": 51, "low": 50, "close": 51}


@pytest.mark.parametrize(("ticks", "half_spread"), [(40, 0), (40, 1), (150, 3), (700, 0), (700, 5)])
def test_the_realised_variance_is_the_walk_s_with_or_without_bounce(ticks, half_spread):
    """The half spread is in sds of a tick's move. Squared returns would give 1 + 2 times its square of the truth."""
    generator = np.random.default_rng(1)
    ratios = []
    for _ in range(30_000 // ticks):
        sd = 1e-4 * generator.lognormal(0, 0.5)
        levels = generator.normal(size=ticks).cumsum() + half_spread * generator.choice([-1, 1], ticks)
        found = candle_of((100 * np.exp(sd * levels)).tolist())["realized_variance"]
        ratios.append(found / ((ticks - 1) * sd**2))
    assert min(ratios) > 0
    assert np.std(ratios) < 0.7
    assert np.mean(ratios) == pytest.approx(1, abs=3 * np.std(ratios) / math.sqrt(len(ratios)))


def test_too_few_ticks_have_no_realised_variance_and_a_still_price_has_zero():
    assert "realized_variance" not in candle_of([100 + each for each in range(FEWEST_LEVELS - 1)])
    assert candle_of([100] * FEWEST_LEVELS)["realized_variance"] == 0


def test_an_open_bar_is_bounded_and_goes_on_alike_once_stored():
    prices = (100 + np.random.default_rng(2).normal(0, 0.01, 3000).cumsum()).tolist()
    bar = bar_of(prices[:1777])
    restored = OpenBar.from_stored(orjson.loads(orjson.dumps(bar.to_stored())), "price")
    assert len(bar.path.levels) <= MOST_LEVELS
    assert bar_of(prices[1777:], bar=restored) == bar_of(prices)
