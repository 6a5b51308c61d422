import numpy as np
import pytest
from scipy import stats

from tests.support.processes import wait_until
from tests.support.references import simulate_prices
from tests.support.volatility import CORE, simulate
from tickwise import Stream
from tickwise.filters.smc_squared import THIN

FLAT = {"mu_0": {"family": "normal", "mean": 0, "sd": 30}, "sigma_0": {"family": "lognormal", "mu": -1, "sigma": 4}}


@pytest.mark.long
def test_its_evidence_agrees_with_the_closed_form_for_an_autoregression():
    generator, levels = np.random.default_rng(0), [3.0]
    for _ in range(400):
        levels.append(1 + 0.6 * levels[-1] + generator.normal(0, 0.3))
    design, targets, exact = np.column_stack([np.ones(400), levels[:-1]]), np.array(levels[1:]), 0
    # With flat priors on the coefficients and on log sigma, each level has a Student t law given the earlier ones.
    for n in range(59, 400):
        coefficients, (squares,), *_ = np.linalg.lstsq(design[:n], targets[:n])
        spread = 1 + design[n] @ np.linalg.solve(design[:n].T @ design[:n], design[n])
        exact += stats.t.logpdf(targets[n], n - 2, design[n] @ coefficients, np.sqrt(squares / (n - 2) * spread))
    totals = []
    for seed in range(8):
        stream = Stream(
            "hsmm", input="level", history=levels[:60], warmup=60, options={"regimes": 1}, priors=FLAT, seed=seed
        )
        totals.append(sum(stream.update(level).log_predictive for level in levels[60:]))
        assert stream.fit.method == "smc2"
    error = np.std(totals, ddof=1) / np.sqrt(8)
    assert error < 0.1 and np.mean(totals) == pytest.approx(exact, abs=5 * error)


@pytest.mark.parametrize(
    ("model", "returns"),
    [
        ("hmm", np.diff(np.log(simulate_prices(901, seed=1)))),
        pytest.param("sv", simulate("sv", CORE, 900, seed=1), marks=pytest.mark.long),
    ],
)
def test_long_after_its_seed_it_still_agrees_with_a_fresh_fit(model, returns):
    stream = Stream(model, algorithm="smc2", input="return", history=returns[:300], refit_every=0)
    posteriors = [stream.update(value) for value in returns[300:]]
    assert len({each.health.fit_seq for each in posteriors}) > 1
    for name, fresh in Stream(model, input="return", history=returns).fit.parameters.items():
        # At least 128 of the draws are effective.
        found, error = posteriors[-1].parameters[name], 4 * np.sqrt(1 / 128 + 1 / fresh.ess)
        assert (found.mean, found.sd) == pytest.approx((fresh.mean, fresh.sd), abs=error * fresh.sd)


def test_a_rejuvenation_looks_back_no_further_than_the_window_and_may_be_turned_off():
    prices = simulate_prices(700, seed=2)
    spec = {"model": "hmm", "algorithm": "smc2", "history": prices[:250], "refit_every": 0, "window": 200}
    bounded, never = Stream(**spec), Stream(options={"rejuvenate_below": 0}, **spec)
    for price in prices[250:]:
        bounded.update(price)
        never.update(price)
    assert (bounded.fit.observations, never.fit.seq) == (199, 250)
    assert THIN in never.update(prices[-1] / 2).health.warnings


@pytest.mark.parametrize("more", [{}, {"interval": "1m"}], ids=str)
def test_the_service_rejuvenates_in_the_background(service, name, more):
    ticks = [
        {"time": 1_500_000_000 + 60 * index, "price": price} for index, price in enumerate(simulate_prices(700, 2))
    ]
    spec = {"model": "hmm", "algorithm": "smc2", "history": ticks[:260], "refit_every": 0, **more}
    stream, local = service.create(name, **spec), Stream(**spec)
    for tick in ticks[260:]:
        if local._core.refit_due:
            break
        assert stream.send(tick)["parameters"] == local.update(tick).model_dump()["parameters"]
    wait_until(lambda: not stream.info()["fit"]["running"])
    after = stream.send(tick)
    assert stream.info()["fit"]["method"] == "smc2"
    assert after["parameters"] == local.update(tick).model_dump()["parameters"]
    assert after["health"]["fit_seq"] == after["seq"] - 1
