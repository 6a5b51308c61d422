import numpy as np
import pytest
from scipy import signal

from tickwise.offline.convergence import diagnose


def autoregression(correlation, seed=0):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=(4200, 16)), axis=0)[200:]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_effective_draws_match_the_theory_for_an_autoregression(correlation):
    rhat, ess = diagnose(autoregression(correlation))
    assert rhat < 1.01
    assert ess == pytest.approx(64_000 * (1 - correlation) / (1 + correlation), rel=0.12)


def test_rhat_sees_chains_that_disagree_in_place_or_spread_and_chains_that_drift():
    draws, first_half = autoregression(0), np.arange(16) < 8
    assert diagnose(draws + first_half)[0] > 1.1
    assert diagnose(draws * (1 + 3 * first_half))[0] > 1.1
    assert diagnose(draws + np.linspace(0, 3, len(draws))[:, None])[0] > 1.1


def test_chains_that_never_move_are_not_called_converged():
    rhat, ess = diagnose(np.tile(np.arange(4.0), (100, 1)))
    assert 1.1 < rhat < np.inf and ess < 10
