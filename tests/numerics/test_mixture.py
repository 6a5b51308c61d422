import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tickwise.numerics.empirical import Empirical
from tickwise.numerics.mixture import Mixture, centred_mixture

LEVELS = np.array([1e-6, 0.001, 0.01, 0.05, 0.25, 0.45])


def test_quantiles_and_tail_means_of_a_lopsided_mixture_match_scipy():
    parts = [(0.7, stats.norm(0.5, 0.1)), (0.25, stats.t(4, -1, 2)), (0.05, stats.t(2.5, 3, 20))]
    mean = sum(weight * law.mean() for weight, law in parts)
    sd = np.sqrt(sum(weight * (law.var() + (law.mean() - mean) ** 2) for weight, law in parts))
    mixture = Mixture(np.float32([[0.7, 0.25, 0.05], [0.5, -1, 3], [0.1, 2, 20], [np.inf, 4, 2.5]]), mean, sd, False)
    for level, (quantile, tail_mean) in zip(LEVELS, mixture.lower_tails(LEVELS), strict=True):
        assert sum(weight * law.cdf(quantile) for weight, law in parts) == pytest.approx(level, rel=1e-5)
        # The mean of the tail is the quantile less the integral of the distribution function over the level.
        area = sum(weight * integrate.quad(law.cdf, -np.inf, quantile)[0] for weight, law in parts)
        assert tail_mean == pytest.approx(quantile - area / level, rel=1e-4)
    assert mixture.mirrored().cdf(-1.3) == pytest.approx(1 - mixture.cdf(1.3), abs=1e-6)


@pytest.mark.parametrize(("spread", "tolerance"), [(0.03, 1e-3), (0.25, 1e-3), (1.0, 4e-3)])
def test_merging_thousands_of_components_barely_moves_the_quantiles(spread, tolerance):
    generator = np.random.default_rng(0)
    weights = np.float32(generator.dirichlet(np.ones(4096)) * [[0.8], [0.2]])
    scales = np.float32(generator.lognormal([[0], [1]], spread, (2, 4096)))
    nus = np.float32([np.full(4096, np.inf), generator.uniform(2.1, 20, 4096)])
    mixture = centred_mixture(weights, scales, nus)

    def excess(x, level):
        return (weights * stats.t.cdf(x / scales.astype(float), nus.astype(float))).sum() - level

    exact = [optimize.brentq(excess, -1e4, 0, args=(level,)) for level in LEVELS[2:]]
    np.testing.assert_allclose(mixture.lower_tails(LEVELS[2:])[:, 0], exact, rtol=tolerance)
    assert mixture.sd == pytest.approx(np.sqrt((weights * scales**2 / (1 - 2 / nus)).sum()), rel=1e-5)
    assert mixture.components.shape[1] < 700


def test_an_empirical_law_recovers_the_one_it_was_drawn_from():
    law = Empirical(stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000) + 1, 1.0, 1.0)
    quantile = stats.norm.ppf(0.05)
    exact = np.array([[quantile, -stats.norm.pdf(quantile) / 0.05]])
    np.testing.assert_allclose(law.lower_tails(np.array([0.05])), exact + 1, atol=1e-3)
    np.testing.assert_allclose(law.mirrored().lower_tails(np.array([0.05])), exact - 1, atol=1e-3)
    assert law.cdf(1.0) == 0.5
