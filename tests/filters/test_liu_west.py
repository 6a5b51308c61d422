import numpy as np
import pytest
from scipy import special, stats

from tests.support.references import simulate_prices, simulate_returns
from tests.support.stages import step_in_stages
from tickwise import Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.filters.liu_west_kernels import MOVE_EVERY
from tickwise.models.data import Frame, Observation
from tickwise.models.space import to_floats
from tickwise.numerics.random import Draws


def test_it_follows_the_exact_posterior_and_evidence_of_a_model_that_quadrature_can_solve():
    returns = simulate_returns({"sigma_0": 0.01, "nu_0": 5}, 300, seed=1)
    priors = {"sigma_0": {"family": "uniform", "low": 0.005, "high": 0.02}}
    spec = {"options": {"regimes": 1, "noise": "t"}, "priors": priors, "particles": 32_768, "refit_every": 0}
    stream = Stream("hmm", history=returns[:200], warmup=200, input="return", **spec)
    evidence = sum(stream.update(value).log_predictive for value in returns[200:])

    sigma, nu = np.meshgrid(np.linspace(0.005, 0.02, 150), np.linspace(2.1, 20, 300)[1::2])
    logs = stats.t.logpdf(returns[:, None, None], nu, scale=sigma)
    assert evidence == pytest.approx(special.logsumexp(logs.sum(0)) - special.logsumexp(logs[:200].sum(0)), abs=0.1)
    weights = special.softmax(logs.sum(axis=0))
    for name, grid in (("sigma_0", sigma), ("nu_0", nu)):
        mean = (weights * grid).sum()
        sd = np.sqrt((weights * (grid - mean) ** 2).sum())
        found = stream.posterior.parameters[name]
        assert abs(found.mean - mean) < 0.15 * sd
        assert found.sd == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("discount", [0.8, 0.95, 1.0])
@pytest.mark.parametrize("steps", [1, MOVE_EVERY], ids=["at each step", "seldom"])
def test_the_kernel_keeps_the_joint_moments_and_jitters_as_the_discount_says(discount, steps, monkeypatch):
    plan = make_plan({"model": "hmm", "options": {"regimes": 1, "noise": "t", "discount": discount}})
    liu_west, covariance = plan.filter(Frame(1.0)), np.array([[0.01, 0.016], [0.016, 0.04]])
    free = to_floats(np.random.default_rng(0).multivariate_normal([0, 1], covariance, 100_000).T)
    before = liu_west.start(free, np.ones((1, 100_000), np.float32))
    # A cell that covers everything carries no information, so only the kernel acts.
    if steps == 1:
        step_in_stages(monkeypatch)
    after = before
    for seq in range(1, steps + 1):
        after, _ = liu_west.step(after, Observation(0.0, 1e8), Draws(0, seq))
    np.testing.assert_allclose(after.free.mean(axis=1), free.mean(axis=1), atol=2e-3)
    np.testing.assert_allclose(np.cov(after.free), np.cov(free), rtol=0.02)
    assert np.corrcoef(free[0], after.free[0])[0, 1] == pytest.approx(
        ((3 * discount - 1) / (2 * discount)) ** steps, abs=0.005
    )


def test_no_particle_ever_has_its_regimes_out_of_order():
    # With one true regime the two fitted ones overlap, so the jitter often tries to cross them.
    returns = simulate_returns({"sigma_0": 0.01}, 160, seed=2)
    stream = Stream(
        "hmm", history=returns[:60], warmup=60, input="return", options={"noise": "normal", "discount": 0.9}
    )
    closest = []
    for value in returns[60:]:
        stream.update(value)
        sigmas = stream._core.forecaster.tracker.population.theta[:2]
        closest.append((sigmas[1] / sigmas[0]).min())
    assert 1 <= min(closest) < 1.001


def test_an_outlier_under_normal_noise_does_not_collapse_the_population():
    prices = simulate_prices(300, seed=3)
    stream = Stream("hmm", history=prices, options={"noise": "normal"})
    before, after = stream.posterior.parameters["sigma_1"], stream.update(prices[-1] / 2)
    assert any("limited" in warning for warning in after.health.warnings)
    assert after.parameters["sigma_1"].mean > before.mean
    assert after.parameters["sigma_1"].sd > 0.3 * before.sd
