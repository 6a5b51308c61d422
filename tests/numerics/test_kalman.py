import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from tickwise.numerics import kalman

FLOW = np.array([[1, 1, 0], [0, 0.9, 0.2], [0, -0.3, 0.5]])
LOADING, DRIFT = np.array([1, 0, 0.5]), np.array([[0.3, 0.1, 0], [0.1, 0.2, 0], [0, 0, 0.0]])
VALUES = np.where(np.arange(40) % 9 == 4, np.nan, np.random.default_rng(0).normal(0, 1, 40).cumsum())


def filtered(noises):
    system = kalman.System(FLOW, LOADING, np.repeat(DRIFT[:, :, None], len(noises), axis=2))
    start = kalman.Moments(np.ones((3, len(noises))), np.repeat(np.eye(3)[:, :, None], len(noises), axis=2))
    return system, kalman.run_filter(system, start, VALUES, np.tile(noises, (len(VALUES), 1)))


def by_statsmodels(noise):
    matrices = {"design": LOADING[None], "obs_cov": [[noise]], "transition": FLOW, "state_cov": DRIFT}
    smoother = KalmanSmoother(1, 3, selection=np.eye(3), **matrices)
    smoother.bind(VALUES[:, None].copy())
    smoother.initialize_known(FLOW @ np.ones(3), FLOW @ FLOW.T + DRIFT)
    return smoother.smooth()


def test_the_filter_and_the_smoother_agree_with_statsmodels():
    system, moments = filtered([0.5, 3.0])
    smoothed = kalman.smooth(system, moments)
    for index, expected in enumerate(map(by_statsmodels, (0.5, 3.0))):
        assert moments.means[..., index] == pytest.approx(expected.filtered_state.T, abs=1e-7)
        assert moments.covariances[..., index] == pytest.approx(expected.filtered_state_cov.T, abs=1e-7)
        assert smoothed.means[..., index] == pytest.approx(expected.smoothed_state.T, abs=1e-7)
        assert smoothed.covariances[..., index] == pytest.approx(expected.smoothed_state_cov.T, abs=1e-7)


def test_sampled_paths_have_the_smoothed_moments_and_their_link_from_step_to_step():
    count, expected = 4000, by_statsmodels(0.5)
    paths = kalman.sample_paths(*filtered([0.5] * count), np.random.default_rng(1))
    sds = np.sqrt(np.einsum("iit->ti", expected.smoothed_state_cov))
    scores = (paths - expected.smoothed_state.T[:, :, None]) / sds[:, :, None]
    assert np.abs(scores.mean(axis=2)).max() < 4.5 / np.sqrt(count)
    assert np.abs(scores.var(axis=2) - 1).max() < 4.5 * np.sqrt(2 / count)
    links = np.einsum("iit->ti", expected.smoothed_state_autocov)[:-1] / sds[1:] / sds[:-1]
    assert np.abs((scores[1:] * scores[:-1]).mean(axis=2) - links).max() < 4.5 * np.sqrt(2 / count)
