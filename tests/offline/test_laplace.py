import numpy as np
import pytest
from scipy import special, stats

from tickwise.offline.laplace import approximate
from tickwise.offline.moves import Chains


def modes_of(log_density, size):
    def target(free):
        return Chains(free, np.zeros(free.shape[1]), log_density(free))

    return approximate(target, np.random.default_rng(0).normal(0, 2, (size, 256)), 16, lambda _: None)


def bumps(centres):
    laws = [stats.multivariate_normal(centre, 0.04) for centre in centres]
    return lambda free: special.logsumexp([np.atleast_1d(law.logpdf(free.T)) for law in laws], axis=0)


def test_a_normal_law_is_found_exactly():
    root = np.array([[0.5, 0, 0], [0.04, 0.01, 0], [-0.1, 0.2, 0.1]])
    law = stats.multivariate_normal([1, -2, 0.5], root @ root.T)
    found = modes_of(lambda free: law.logpdf(free.T), 3)
    assert found.means == pytest.approx(law.mean[None], abs=1e-6)
    assert found.lowers == pytest.approx(root[None], abs=1e-6)


def test_two_modes_have_a_component_each():
    found = modes_of(bumps([(-1, -1), (1, 1)]), 2)
    assert np.sort(found.means, axis=0) == pytest.approx(np.array([[-1, -1], [1, 1]]), abs=1e-3)


def test_it_declines_many_modes():
    assert modes_of(bumps([(-1, -1), (-1, 1), (1, -1), (1, 1)]), 2) is None


def test_it_declines_a_posterior_that_rules_everything_out():
    assert modes_of(lambda free: np.full(free.shape[1], -np.inf), 2) is None
