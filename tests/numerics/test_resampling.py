import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from tickwise.numerics.resampling import equal_weights, gather, largest_power, reweight, systematic


@given(
    st.lists(st.just(0.0) | st.floats(1e-9, 1), min_size=1, max_size=200).filter(any),
    st.floats(0, 1, exclude_max=True),
)
def test_each_particle_has_its_share_of_offspring_to_within_one(values, uniform):
    weights = np.float32(values)
    counts = np.bincount(systematic(weights, uniform), minlength=len(weights))
    assert len(counts) == len(weights)
    assert np.abs(counts - weights / weights.sum(dtype=float) * len(weights)).max() < 1 + 1e-6
    assert not counts[weights == 0].any()


def test_offspring_are_unbiased():
    weights = np.float32([0.03, 0.4, 0.17, 0.0, 0.4])
    counts = [np.bincount(systematic(weights, (step + 0.5) / 1000), minlength=5) for step in range(1000)]
    np.testing.assert_allclose(np.mean(counts, axis=0), 5 * weights, atol=1e-3)


@pytest.mark.parametrize("total", [1 - 1e-9, 1 - 1e-6, 1 + 1e-6])
@pytest.mark.parametrize("uniform", [0.0, 1e-17, 1 - 1e-16])
def test_indices_stay_in_range_when_the_weights_do_not_quite_sum_to_one(total, uniform):
    ancestors = systematic(np.full(4097, total / 4097, np.float32), uniform)
    assert len(ancestors) == 4097 and ancestors.min() >= 0 and ancestors.max() < 4097


def test_reweighting_matches_scipy_far_below_underflow():
    generator = np.random.default_rng(0)
    weights, logs = np.float32(generator.dirichlet(np.ones(999))), np.float32(generator.normal(-500, 2, 999))
    result, exact = reweight(weights, logs), special.softmax(np.log(weights.astype(float)) + logs)
    np.testing.assert_allclose(result.weights, exact, rtol=1e-4)
    assert result.log_mean == pytest.approx(special.logsumexp(logs.astype(float), b=weights), abs=1e-4)
    assert result.ess == pytest.approx(1 / (exact**2).sum(), rel=1e-4)


def test_a_broken_particle_gets_no_weight_and_all_broken_is_reported():
    logs = np.float32([0, np.nan, -np.inf, np.inf, 0])
    assert reweight(equal_weights(5), logs).weights.tolist() == [0.5, 0, 0, 0, 0.5]
    assert reweight(equal_weights(3), logs[1:4]) is None


@pytest.mark.parametrize("spread", [5, 1e20])
def test_the_largest_power_leaves_just_the_wanted_sample_size(spread):
    weights, logs = equal_weights(1000), np.float32(np.random.default_rng(0).normal(0, spread, 1000))
    assert 500 <= reweight(weights, logs, largest_power(weights, logs, 500)).ess < 505


def test_gather_copies_columns():
    rows = np.arange(8, dtype=np.float32).reshape(2, 4)
    assert gather(rows, np.int32([3, 3, 0])).tolist() == [[3, 3, 0], [7, 7, 4]]
