"""An observation of several numbers, and a state key of a model's own, followed through the whole engine."""

import math

import numpy as np
import orjson
import pytest

from tickwise import InputError, Posterior, Stream
from tickwise.engine.spec.registry import MODELS
from tickwise.models.data import Prediction
from tickwise.models.interfaces.likelihood import ExactModel
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.mixture import centred_mixture
from tickwise.numerics.summaries import summary_of
from tickwise.schema.extras import HIGH, LOW, OPEN, REALIZED_VARIANCE, VOLUME
from tickwise.schema.priors import LogNormal

START = 1_600_000_020


class Echo(ExactModel):
    """Its state is the latest extras. The realised variance, where there is one, is an exponential draw about size²."""

    name = "echo"
    extras = (OPEN, HIGH, LOW, VOLUME, REALIZED_VARIANCE)
    parameters = (ModelParameter("size", "", LogNormal(mu=0, sigma=2), 0.01, low=0.0, in_return_units=True),)

    def initial_state(self, theta, draws):
        return np.full((5, theta.shape[1]), np.nan, np.float32)

    def step(self, theta, state, observation, draws):
        size = theta[0]
        logs = -0.5 * (observation.value / size) ** 2 - np.log(size * math.sqrt(2 * math.pi))
        logs = np.nan_to_num(logs)
        if not math.isnan(variance := observation.extras[-1]):
            logs = logs - variance / size**2 - 2 * np.log(size)
        return np.repeat(np.float32(observation.extras)[:, None], len(size), axis=1), logs.astype(np.float32)

    def predict(self, theta, state, weights, draws):
        return Prediction(centred_mixture(weights[None], theta, np.full_like(theta, np.inf)))

    def describe(self, theta, state, weights, scale, seq):
        volatility = summary_of(theta[0], weights, scale)
        units = zip(self.extras, state[:, 0].tolist(), (scale, scale, scale, 1, scale**2), strict=True)
        seen = {extra.name: value * unit for extra, value, unit in units if not math.isnan(value)}
        return {"volatility": volatility, "twin": volatility, "seen": seen, "odd": [np.float32(2), math.nan]}

    def smooth_series(self, theta, series):
        return self.filtered_states(theta, series)

    def simulate(self, theta, state, generator, seq):
        return state, generator.normal(0, theta[0])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MODELS._loaded, "echo", Echo)


def fixed(**spec):
    return Stream("echo", fixed={"size": 0.01}, particles=16, **spec)


def test_a_tick_s_extras_reach_the_model_standardised_and_are_smoothed_after_a_restore():
    stream = fixed(history=[100, {"price": 101, "volume": 7}])
    seen = stream.update(102, high=103, low="100", realized_variance=4e-4, volume=None).state.seen
    assert seen == pytest.approx({"high": math.log(103 / 101), "low": math.log(100 / 101), "realized_variance": 4e-4})
    assert [each.state.seen for each in Stream.restore(stream.snapshot()).smoothed()] == [{"volume": 7}, seen]


def test_a_missing_return_has_missing_extras():
    stream = fixed(input="return", history=[{"price": 0.01, "volume": 7}])
    assert stream.update(None).state.seen == {}
    assert len(stream.forecast(2)) == 2


def test_ticks_add_up_to_a_bar_s_extras_across_a_restore():
    stream = fixed(interval="1m", history=[{"time": START, "price": 100}])
    stream.update(101, time=START + 60, volume=2)
    stream.update(99, time=START + 70, high=104)
    stream = Stream.restore(stream.snapshot())
    stream.update(102, time=START + 80, volume=3)
    prices = {name: math.log(price / 100) for name, price in {"open": 101, "high": 104, "low": 99}.items()}
    assert stream.update(50, time=START + 120, volume=9).state.seen == pytest.approx(prices | {"volume": 5})


def test_a_seed_and_a_refit_after_a_restore_learn_from_the_extras():
    returns = np.random.default_rng(0).normal(0, 0.01, 60)
    ticks = [{"price": each, "realized_variance": 9e-4} for each in returns]
    # The likelihood peaks where size² is the returns' squares plus twice the variances, over three times their number.
    expected = math.sqrt((np.mean(returns**2) + 2 * 9e-4) / 3)
    stream = Stream("echo", history=ticks, input="return", warmup=60, particles=64, tick_size=0)
    restored = Stream.restore(stream.snapshot())
    restored.refit()
    for size in (stream.fit.parameters["size"], restored.fit.parameters["size"]):
        assert size.q50 == pytest.approx(expected, abs=0.3 * size.sd)


@pytest.mark.parametrize("bad", [{"high": -1}, {"volume": -1}, {"realized_variance": "x"}, {"spread": 1}])
def test_a_bad_extra_is_refused_by_name_and_changes_nothing(bad):
    stream = fixed(history=[100])
    with pytest.raises(InputError, match=next(iter(bad))):
        stream.update_many([101, {"price": 102} | bad])
    assert stream.seq == 1


def test_a_model_sees_no_range_that_contradicts_itself():
    assert fixed(history=[100]).update(102, open=100, high=101, low=99, volume=7).state.seen == {"volume": 7}


def test_a_state_key_of_the_model_s_own_is_in_the_library_the_json_and_the_frame():
    stream = fixed(history=[100])
    frame = stream.update_many([{"price": 101, "volume": 7}])
    assert stream.posterior.state.twin == stream.posterior.state.volatility
    assert stream.posterior.state.odd == [2, None]
    sent = orjson.dumps(stream._core.describe())
    assert orjson.loads(sent) == stream.posterior.model_dump() == Posterior.model_validate_json(sent).model_dump()
    assert frame[["state.twin.mean", "state.seen.volume"]].iloc[0].tolist() == pytest.approx([0.01, 7])
