import numpy as np
import pytest

from tickwise.numerics.random import Draws
from tickwise.numerics.resampling import reweight, reweight_quickly
from tickwise.numerics.schemes import SCHEMES

WEIGHTS = np.array([0, 0.02, 0.31, 0, 0.17, 0.09, 0.41, 0], np.float32)


def offspring(scheme):
    return np.array([np.bincount(SCHEMES[scheme](WEIGHTS, Draws(0, seq)), minlength=8) for seq in range(4000)])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_is_unbiased_and_has_its_own_spread(scheme):
    counts, expected = offspring(scheme), 8 * WEIGHTS
    assert (np.abs(counts.mean(axis=0) - expected) <= 4 * counts.std(axis=0) / np.sqrt(len(counts))).all()
    if scheme == "multinomial":
        assert counts.var(axis=0) == pytest.approx(expected * (1 - WEIGHTS), rel=0.15)
    elif scheme == "residual":
        assert (counts >= np.floor(expected)).all() and (counts > np.ceil(expected)).any()
    else:
        reach = np.abs(counts - expected).max()
        assert reach < 1 if scheme == "systematic" else 1 < reach < 2


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("weights", [WEIGHTS * np.float32(1 - 1e-7), np.full(8, 1 / 8, np.float32)])
def test_draws_next_to_one_stay_on_particles_with_weight(scheme, weights, monkeypatch):
    monkeypatch.setattr(Draws, "uniform", lambda *_: 1 - 1e-16)
    monkeypatch.setattr(Draws, "uniforms", lambda _, __, count: np.full(count, 1 - 1e-16))
    ancestors = SCHEMES[scheme](weights, Draws(0, 0))
    assert len(ancestors) == 8 and (weights[ancestors] > 0).all()


@pytest.mark.parametrize("offset", [0, -9, -30, -1e4, 200])
def test_the_quick_reweighting_agrees_with_the_careful_one(offset):
    factors = np.array([9, 1, -2, np.nan, 0.5, -np.inf, 0, np.inf], np.float32) + np.float32(offset)
    quick, careful = reweight_quickly(WEIGHTS, factors), reweight(WEIGHTS, factors)
    assert quick.weights == pytest.approx(careful.weights, rel=2e-3)
    assert quick[1:] == pytest.approx(careful[1:], rel=2e-3)
