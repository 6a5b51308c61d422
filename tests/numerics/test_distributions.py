import numba
import numpy as np
import pytest
from scipy import stats

from tickwise.numerics import distributions as laws

Z = np.concatenate([np.linspace(0, 12, 1201), np.geomspace(12, 1e5, 300)]).astype(np.float32)
NUS = np.float32([2, 2.1, 2.5, 3, 4.7, 10, 20, 35, 50])[:, None]


@numba.njit
def evaluate(z, half_width, nu):
    result = np.empty((6, len(z)))
    for i in range(len(z)):
        constant = laws.t_log_constant(nu[i])
        result[0, i], result[1, i] = laws.normal_log_density(z[i]), laws.t_log_density(z[i], nu[i], constant)
        result[2, i], result[3, i] = laws.normal_log_tail(z[i]), laws.t_log_tail(z[i], nu[i], constant)
        result[4, i] = laws.normal_log_cell(z[i], half_width)
        result[5, i] = laws.t_log_cell(z[i], half_width, nu[i], constant)
    return result


def on_grid(half_width=1.0):
    z, nu = (array.ravel().copy() for array in np.broadcast_arrays(Z, NUS))
    return evaluate(z, np.float32(half_width), nu), z.astype(float), nu.astype(float)


def test_densities_and_tails_match_scipy():
    found, z, nu = on_grid()
    exact = [stats.norm.logpdf(z), stats.t.logpdf(z, nu), stats.norm.logsf(z), stats.t.logsf(z, nu)]
    np.testing.assert_allclose(found[:4], exact, rtol=1e-6, atol=2e-6)


@pytest.mark.parametrize("half_width", [1e-4, 0.003, 0.03, 0.1, 0.3, 1, 4, 30, 1e4])
def test_cell_probabilities_match_scipy_from_the_narrowest_to_the_widest(half_width):
    found, z, nu = on_grid(half_width)
    for row, law in ((4, stats.norm()), (5, stats.t(nu))):
        near, far = law.logsf(z - half_width), law.logsf(z + half_width)
        exact = near + np.log(-np.expm1(far - near)) - np.log(2 * half_width)
        np.testing.assert_allclose(found[row], exact, rtol=3e-6, atol=3e-5)
