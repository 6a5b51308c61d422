"""`health.flags`: a code for each warning."""

import ast
from pathlib import Path

import numpy as np
import pytest

import tickwise
from tests.support.ticks import QUICK, timed_ticks
from tickwise import Posterior, Stream, backtest, to_frame
from tickwise.schema.flags import FLAGS, flags_of

BAD = {"open": 100, "high": 100.5, "low": 99, "close": 101}


def test_every_phrase_is_still_in_some_message():
    """A warning that was reworded would lose its flag."""
    files = [each for each in Path(tickwise.__file__).parent.rglob("*.py") if each.name != "flags.py"]
    nodes = (node for each in files if "numerics" not in each.parts for node in ast.walk(ast.parse(each.read_text())))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    assert [phrase for phrase, flag in FLAGS.items() if phrase not in texts and flag != "failed"] == []


def test_a_warning_is_known_behind_its_members_and_not_by_the_reason_that_it_quotes():
    warnings = [
        "hmm, svj: the fit has not converged (R-hat 1.2, 9 effective draws)",
        "the last refit failed, so the earlier fit is still in use: the fit has not converged",
        "from a model of the user's",
    ]
    assert flags_of(warnings) == ["not_converged", "refit_failed", "other"]


def test_the_warnings_of_a_fit_a_tick_and_the_monitor_have_their_flags():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 30).cumsum())
    stream = Stream("hmm", history=prices, warmup=30, particles=64, refit_every=0)
    assert "short_history" in stream.posterior.health.flags
    health = stream.update(1e6).health
    assert "extreme_return" in health.flags
    assert len(health.flags) == len(health.warnings) and "other" not in health.flags
    frame = Stream(**QUICK).update_many([100, 130] * 40)
    assert "miscalibrated" in frame["health.flags"].iloc[-1].split("; ")


def test_a_posterior_that_was_stored_without_flags_gets_them():
    stored = Stream(**QUICK, history=[100]).update(BAD).model_dump()
    del stored["health"]["flags"]
    assert Posterior.model_validate(stored).health.flags == ["bad_candle"]


@pytest.mark.parametrize("interval", [None, "1h"])
def test_a_bad_candle_gives_its_close_and_is_flagged_until_the_next_tick(interval):
    stream, plain = (Stream(**QUICK, interval=interval, history=timed_ticks(3)) for _ in range(2))
    posterior = stream.update(BAD, time=1_500_000_180)
    assert posterior.health.flags == ["bad_candle"]
    assert posterior.forecast == plain.update(101, time=1_500_000_180).forecast
    assert Stream.restore(stream.snapshot()).posterior == posterior
    assert stream.update(100, time=1_500_000_240).health.flags == []


@pytest.mark.parametrize(
    ("candle", "is_bad"),
    [
        ({"low": 101.5}, True),
        ({"open": 103, "high": 102}, True),
        ({"high": 99, "low": 102}, True),
        ({"open": 101, "high": 101, "low": 101}, False),
        ({"high": 101 * (1 - 1e-14)}, False),
        ({"open": 50}, False),
    ],
)
def test_which_candles_are_bad(candle, is_bad):
    assert Stream(**QUICK, history=[100]).update(101, **candle).health.flags == ["bad_candle"] * is_bad


def test_a_batch_and_a_backtest_have_the_flags_of_single_ticks():
    ticks = [tick | {"high": tick["price"] + (row % 7 or -1)} for row, tick in enumerate(timed_ticks(90))]
    stream = Stream(**QUICK)
    expected = to_frame([stream.update(tick) for tick in ticks])["health.flags"].tolist()
    assert ["bad_candle" in each for each in expected] == [row % 7 == 0 for row in range(90)]
    assert Stream(**QUICK).update_many(ticks)["health.flags"].tolist() == expected
    assert backtest(ticks, history=10, **QUICK)["health.flags"].tolist()[10:] == expected[10:]
