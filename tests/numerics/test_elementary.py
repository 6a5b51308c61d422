import numba
import numpy as np
from scipy import special

from tickwise.numerics.elementary import bare_exp2, exp32, log1p32, log32, log_gamma32, stirling_remainder32

EPSILON = np.finfo(np.float32).eps


def apply(function, points):
    """The function at each point, and the points in float64."""
    points = np.asarray(points, np.float32)
    with np.errstate(all="ignore"):
        return numba.vectorize(["float32(float32)"])(lambda x: function(x))(points), points.astype(np.float64)


def test_exp_is_right_to_rounding_over_its_whole_range():
    found, x = apply(exp32, np.linspace(-87, 88, 2_000_001))
    np.testing.assert_allclose(found, np.exp(x), rtol=2 * EPSILON)


def test_powers_of_two_are_right_to_rounding():
    found, x = apply(bare_exp2, np.linspace(-125, 125, 2_000_001))
    np.testing.assert_allclose(found, np.exp2(x), rtol=2 * EPSILON)


def test_exp_saturates_outside_its_range():
    found, _ = apply(exp32, [-np.inf, -1e30, -87.5, np.nan, 88, 1e30, np.inf])
    assert found[:4].tolist() == [0, 0, 0, 0]
    assert np.isfinite(found[4]) and found[4] == found[5] == found[6]


def test_log_is_right_to_rounding_for_every_normal_float():
    found, x = apply(log32, np.concatenate([np.geomspace(1.2e-38, 3.4e38, 2_000_001), np.linspace(0.5, 2, 500_001)]))
    np.testing.assert_allclose(found, np.log(x), rtol=3 * EPSILON)


def test_log1p_keeps_tiny_arguments():
    found, x = apply(
        log1p32, np.concatenate([np.geomspace(1e-30, 1e38, 500_001), -np.geomspace(1e-30, 0.999, 500_001)])
    )
    np.testing.assert_allclose(found, special.log1p(x), rtol=4 * EPSILON)


def test_log_gamma_matches_scipy():
    found, x = apply(log_gamma32, np.concatenate([np.geomspace(1e-30, 1e35, 500_001), np.linspace(0.01, 30, 500_001)]))
    # It is zero at 1 and 2, where only an absolute error makes sense.
    np.testing.assert_allclose(found, special.gammaln(x), rtol=4 * EPSILON, atol=8 * EPSILON)


def test_stirling_remainder_matches_scipy():
    found, x = apply(stirling_remainder32, np.geomspace(1, 1e4, 100_001))
    exact = special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    np.testing.assert_allclose(found, exact, rtol=0, atol=3e-8)
