import numpy as np
import pytest
from arch.data import sp500

from tests.support.references import simulate_prices
from tests.support.ticks import records_of
from tickwise import FitError, Stream
from tickwise.engine.fitting import refits
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.engine.spec.registry import MODELS

CLOSES = sp500.load()["Adj Close"].tolist()
PRICES = simulate_prices(1300, seed=0)


@pytest.mark.parametrize(
    ("model", "ticks"),
    [
        ("hmm", 950),
        *(pytest.param(*each, marks=pytest.mark.long) for each in (("hmm", 3250), ("sv-t", 950), ("sv-t", 3250))),
    ],
)
def test_just_before_a_refit_the_parameters_are_those_of_a_fresh_fit(model, ticks):
    stream = Stream(model, history=CLOSES[:1500])
    while stream.seq < 1500 + ticks or not stream._core.refit_due:
        live = stream.update(CLOSES[stream.seq]).parameters
    for name, fresh in Stream(model, history=CLOSES[: stream.seq][-5000:], seed=1).fit.parameters.items():
        assert abs(live[name].mean - fresh.mean) < fresh.sd and live[name].sd > 0.75 * fresh.sd, name


@pytest.mark.parametrize("model", ["hmm", "sv"])
def test_a_refit_finds_what_full_chains_do_with_under_half_of_the_likelihoods(model, monkeypatch):
    stream, columns, log_likelihood = (
        Stream(model, history=CLOSES[:800], refit_every=0),
        [],
        MODELS[model].log_likelihood,
    )
    for price in CLOSES[800:1000]:
        stream.update(price)

    def counted(own, theta, series):
        columns.append(theta.shape[1])
        return log_likelihood(own, theta, series)

    monkeypatch.setattr(MODELS[model], "log_likelihood", counted)
    stream.refit()
    cost = sum(columns)
    full = fit_ticks(make_plan({"model": model}), records_of(CLOSES[:1000]), 1000, lambda _: None, sampler="mcmc")
    assert 0 < cost < (sum(columns) - cost) / 2
    for name, fresh in full.report.parameters.items():
        assert stream.fit.parameters[name].q50 == pytest.approx(fresh.q50, abs=0.3 * fresh.sd)
        assert stream.fit.parameters[name].sd == pytest.approx(fresh.sd, rel=0.25)


def test_refits_come_each_period_and_look_back_over_the_window():
    stream = Stream("hmm", history=PRICES[:1000], refit_every=20, window=900)
    assert stream.fit.observations == 999
    assert [stream.update(price).health.fit_seq for price in PRICES[1000:1045]] == [1000] * 20 + [1020] * 20 + [
        1040
    ] * 5
    assert stream.fit.observations == 899


def test_a_change_in_the_market_brings_the_refit_forward():
    stream = Stream("hmm", history=PRICES[:1000])
    wild = PRICES[999] * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.06, 100)))
    assert 1000 < [stream.update(price) for price in wild][-1].health.fit_seq < 1100


def fail(*_, **__):
    raise FitError("no luck")


def not_converge(*arguments, fit_ticks=refits.fit_ticks, **options):
    fit = fit_ticks(*arguments, **options)
    return fit._replace(report=fit.report.model_copy(update={"converged": False}))


@pytest.mark.parametrize(("fit_ticks", "words"), [(fail, "no luck"), (not_converge, "did not converge")])
def test_a_refit_that_is_no_good_leaves_the_population_with_a_warning_until_the_next(monkeypatch, fit_ticks, words):
    stream, unrefitted = (Stream("hmm", history=PRICES[:300], refit_every=every) for every in (5, 0))
    with monkeypatch.context() as patch:
        patch.setattr(refits, "fit_ticks", fit_ticks)
        for price in PRICES[300:307]:
            found, expected = stream.update(price), unrefitted.update(price)
    assert (found.parameters, found.health.fit_seq) == (expected.parameters, 300)
    assert words in found.health.warnings[0]
    health = [stream.update(price) for price in PRICES[307:311]][-1].health
    assert (health.fit_seq, health.warnings) == (310, [])
