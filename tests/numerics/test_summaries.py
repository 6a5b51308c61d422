import numpy as np
import pytest

from tickwise.numerics.summaries import summarise, weighted_covariance, weighted_means

COUNT = 50_001
SHAPES = {
    "normal": lambda generator: generator.normal(size=COUNT),
    "far from zero": lambda generator: generator.normal(1000, 0.1, COUNT),
    "skewed": lambda generator: generator.lognormal(0, 1, COUNT),
    "two clusters": lambda generator: generator.normal(1, 0.05, COUNT) + 3 * (generator.random(COUNT) < 0.3),
}


def exact_quantiles(values, weights):
    return np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")


@pytest.mark.parametrize("shape", SHAPES)
def test_summaries_match_sorting(shape):
    generator = np.random.default_rng(1)
    values, weights = np.float32(SHAPES[shape](generator)), np.float32(generator.dirichlet(np.ones(COUNT)))
    mean, sd, *quantiles = summarise(values[None], weights)[0]
    assert mean == pytest.approx(np.average(values.astype(float), weights=weights), abs=1e-6 * sd)
    assert sd == pytest.approx(np.sqrt(np.cov(values, aweights=weights, ddof=0)), rel=1e-6)
    np.testing.assert_allclose(quantiles, exact_quantiles(values, weights), rtol=0, atol=0.02 * sd)


def test_an_outlier_that_inflates_the_sd_does_not_blur_the_quantiles():
    values, weights = np.float32(np.random.default_rng(2).normal(size=COUNT)), np.full(COUNT, 1 / COUNT, np.float32)
    values[7] = 2e5
    np.testing.assert_allclose(summarise(values[None], weights)[0, 2:], exact_quantiles(values, weights), atol=0.04)


def test_quantiles_of_a_few_values_are_those_values():
    rows, weights = np.float32([[1, 1, 3, 3], [2, 2, 2, 2]]), np.float32([0.4, 0.4, 0.1, 0.1])
    found = summarise(rows, weights)
    assert found[0, 2:].tolist() == [1, 1, 3]
    assert found[1].tolist() == [2, 0, 2, 2, 2]


def test_quantiles_of_whole_numbers_are_whole_even_where_none_has_much_weight():
    values = np.float32(np.random.default_rng(4).geometric(0.05, 4097))
    weights = np.float32(np.random.default_rng(5).dirichlet(np.ones(4097)))
    np.testing.assert_allclose(summarise(values[None], weights)[0, 2:], exact_quantiles(values, weights), rtol=1e-12)


def test_covariance_matches_numpy():
    generator = np.random.default_rng(3)
    rows = np.float32(generator.normal(size=(3, 3)) @ generator.normal(size=(3, 4096)) + 20)
    weights = np.float32(generator.dirichlet(np.ones(4096)))
    found = weighted_covariance(rows, weights, weighted_means(rows, weights))
    np.testing.assert_allclose(found, np.cov(rows, aweights=weights, ddof=0), rtol=1e-4, atol=1e-6)
