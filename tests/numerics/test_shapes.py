import numba
import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import special, stats

from tickwise.numerics import shapes
from tickwise.numerics.distributions import t_log_constant
from tickwise.numerics.elementary import largest32, rough_exp2

F = np.float32


@numba.njit
def log_upper_gamma(a, x, log_gamma):
    return shapes.log_upper_gamma(a, x, log_gamma)


@numba.njit
def hansen_cdf(z, nu, skew):
    mode, scale = shapes.hansen_form(nu, skew, t_log_constant(nu))
    return shapes.two_piece_terms((z - mode) / scale, nu, skew)[0]


@pytest.mark.parametrize("a", [0.25, 0.5, 1, 2, 4])
def test_the_incomplete_gamma_function_over_its_whole_range(a):
    for x in np.geomspace(1e-8, 600, 200):
        expected = np.log(special.gammaincc(a, x))
        assert log_upper_gamma(F(a), F(x), F(special.gammaln(a))) == pytest.approx(expected, abs=1e-4, rel=1e-6)


@pytest.mark.parametrize(("nu", "skew"), [(2.1, -0.9), (5, 0.3), (50, 0.9)])
def test_the_two_piece_t_is_hansen_s(nu, skew):
    points = np.linspace(-8, 8, 81)
    found = [hansen_cdf(F(z), F(nu), F(skew)) for z in points]
    assert found == pytest.approx(SkewStudent().cdf(points, [nu, skew]), rel=2e-4, abs=1e-30)


@pytest.mark.parametrize("nu", [0.5, 1, 2, 4])
def test_the_generalised_error_law_has_unit_variance_and_scipy_s_shape(nu):
    law, terms = stats.gennorm(nu, scale=1 / stats.gennorm(nu).std()), numba.njit(lambda z, nu: shapes.ged_terms(z, nu))
    for z in (-3, -0.5, 0.01, 2):
        assert terms(F(z), F(nu)) == pytest.approx((law.cdf(z), law.pdf(z), law.expect(ub=-abs(z))), rel=2e-4)


def test_the_rough_power_of_two_and_the_quick_maximum():
    power, largest = numba.njit(lambda x: rough_exp2(x)), numba.njit(lambda values: largest32(values))
    points = np.linspace(-35.9, 0, 2000, dtype=F)
    assert [power(x) for x in points] == pytest.approx(2.0 ** points.astype(float), rel=4e-6, abs=0)
    assert power(F(-1e9)) == 0
    for values in ([-3, -2, -np.inf], [-np.inf], [0.5, -7, 2, 1]):
        assert largest(np.array(values, F)) == max(values)
