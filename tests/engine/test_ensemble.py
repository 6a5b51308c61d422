import numpy as np
import pytest

from tests.support.references import ELLIS, simulate_returns
from tests.support.stages import step_in_stages
from tickwise import FitError, Stream
from tickwise.engine.ensemble.members import kind_of_data
from tickwise.engine.spec.planning import make_plan
from tickwise.models.garch.two_factor import TwoFactor
from tickwise.schema.tick import read_ticks
from tickwise.simulation import true_parameters

RETURNS = simulate_returns(ELLIS, 400, seed=3)
USUAL = {"hmm": 0.05, "two-factor": 0.8, "svj": 0.15}
FIXED = {name: true_parameters(make_plan({"model": name})) for name in USUAL}
START = 1_600_000_000


def fixed_auto(**spec):
    fixed = {f"{member}.{name}": value for member, own in FIXED.items() for name, value in own.items()}
    return Stream(input="return", fixed=fixed, **spec)


def broken(*_):
    raise ZeroDivisionError("broken")


@pytest.mark.parametrize("forgetting", [1, 0.9])
def test_it_is_the_mixture_of_its_members_run_alone(forgetting):
    auto, usual = fixed_auto(options={"forgetting": forgetting}), np.array(list(USUAL.values()))
    alone, weights = [Stream(name, input="return", fixed=own, particles=1024) for name, own in FIXED.items()], usual
    for value in RETURNS[:30]:
        posterior, own = auto.update(value), [stream.update(value) for stream in alone]
        densities = np.exp([each.log_predictive for each in own])
        assert posterior.log_predictive == pytest.approx(np.log(weights @ densities))
        assert posterior.pit == pytest.approx(weights @ [each.pit for each in own])
        weights = usual * (weights * densities / usual) ** forgetting
        weights /= weights.sum()
        assert [each.weight for each in posterior.models.values()] == pytest.approx(weights)
    assert posterior.state.volatility.mean == pytest.approx(weights @ [each.state.volatility.mean for each in own])
    assert (posterior.state.regimes, posterior.forecast.regimes) == (own[0].state.regimes, own[0].forecast.regimes)
    assert posterior.state.jump_probability == own[2].state.jump_probability
    assert posterior.parameters["svj.phi"] == own[2].parameters["phi"]
    # A member's PIT for a return is its distribution function there.
    for level, quantile in posterior.forecast.return_.quantiles.items():
        pits = [Stream.restore(stream.snapshot()).update(quantile).pit for stream in alone]
        assert weights @ pits == pytest.approx(float(level), abs=1e-4)


def test_a_member_that_fails_at_a_tick_is_left_out_with_a_warning_and_comes_back(monkeypatch):
    stream = fixed_auto(history=RETURNS[:20])
    with monkeypatch.context() as patch:
        step_in_stages(patch)
        patch.setattr(TwoFactor, "step", broken)
        posterior = stream.update(RETURNS[20])
        assert len(stream.forecast(2)) == 2
    assert posterior.models["two-factor"].weight == 0 and np.isfinite(posterior.log_predictive)
    assert sum(each.weight for each in posterior.models.values()) == pytest.approx(1)
    assert "two-factor is left out" in posterior.health.warnings[0]
    after = stream.update(RETURNS[21])
    assert after.models["two-factor"].weight > 0.1 and after.health.warnings == []


def test_a_member_that_cannot_be_seeded_joins_at_a_refit(monkeypatch):
    spec = {"history": RETURNS[:300], "input": "return", "fixed": {f"svj.{k}": v for k, v in FIXED["svj"].items()}}
    with monkeypatch.context() as patch:
        patch.setattr(TwoFactor, "filter_series", broken)
        stream = Stream.restore(Stream(**spec).snapshot())
    posterior = stream.update(RETURNS[300])
    assert list(posterior.models) == ["hmm", "svj"] and "two-factor is left out" in posterior.health.warnings[0]
    stream.refit()
    posterior = stream.update(RETURNS[301])
    assert list(posterior.models) == list(USUAL) and posterior.health.warnings == []


def test_a_seed_fails_if_every_member_does():
    bounds = {"hmm.sigma_0": (1, 2), "hmm.sigma_1": (0.001, 0.002)}
    priors = {name: {"family": "uniform", "low": low, "high": high} for name, (low, high) in bounds.items()}
    fixed = {f"{member}.{k}": v for member in ("svj", "two-factor") for k, v in FIXED[member].items()}
    with pytest.raises(FitError, match="priors"):
        Stream(history=RETURNS[:300], input="return", priors=priors, fixed=fixed)


@pytest.mark.parametrize(
    ("gaps", "spec", "expected"),
    [
        ([86_400] * 4 + [3 * 86_400], {}, "bars"),
        ([60] * 19 + [63_000], {}, "bars"),
        ([86_400 * days for days in (1, 2, 5, 3, 9)], {}, "bars"),
        ([0, 0.2, 3, 0.01, 1], {}, "ticks"),
        ([0, 0, 0, 1], {}, "ticks"),
        ([0, 0.2, 3, 0.01, 1], {"interval": "1s"}, "bars"),
        ([0, 0.2, 3, 0.01, 1], {"options": {"data": "bars"}}, "bars"),
        ([60], {"options": {"data": "ticks"}}, "ticks"),
    ],
)
def test_the_history_s_times_choose_the_members(gaps, spec, expected):
    ticks = [{"time": time, "price": 100} for time in (START + np.cumsum(gaps * 20)).tolist()]
    assert kind_of_data(make_plan(spec), read_ticks(ticks, "price", "ticks")) == expected


def test_intraday_bars_are_scaled_by_their_time_of_day_and_by_the_night_before():
    # Seven hourly bars a day. The first spans the night.
    sds, days = np.array([4.0, 2.0, 1.0, 0.5, 0.5, 1.0, 2.0]) / 1000, 170
    times = START // 86_400 * 86_400 + 86_400 * np.arange(days)[:, None] + 3600 * np.arange(14, 21)
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, np.tile(sds, days))))
    bars = [{"time": time, "price": price} for time, price in zip(times.ravel().tolist(), prices, strict=True)]
    fixed = {f"svj.{k}": v for k, v in FIXED["svj"].items()}
    stream = Stream(history=bars[:700], fixed=fixed, refit_every=0)
    posteriors = [stream.posterior, *map(stream.update, bars[700:])]
    foreseen = np.reshape([each.forecast.return_.sd for each in posteriors[:-1]], (-1, 7))
    assert foreseen.mean(axis=0) == pytest.approx(sds, rel=0.25)
    assert stream.forecast(7)[-1].return_.sd == pytest.approx(np.linalg.norm(sds), rel=0.25)
    assert stream.diagnostics().coverage["0.9"] == pytest.approx(0.9, abs=0.045)
