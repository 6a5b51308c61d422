"""The standard normal and Student t laws in float32: densities, tails, and the probability of a grid cell.

`nu` is the degrees of freedom, from 2 to 50. `constant` is `t_log_constant(nu)`, which callers work out once.
"""

import numpy as np

from tickwise.numerics.elementary import (
    LOG_SQRT_2PI,
    clamp,
    coefficients,
    exp32,
    log1p32,
    log32,
    polynomial,
)
from tickwise.numerics.jit import f32, inlined

# With t = 3 / (3 + z): log tail + z²/2 - log t, interpolated at Chebyshev points of 2t - 1 in [-1, 1].
_NORMAL_TAIL_FIT = coefficients(
    *(9.71521462e-5, 2.4805565e-4, -7.06004879e-4, -1.51822232e-3, 3.3413127e-3, 6.79085465e-3),
    *(-1.49756731e-2, -4.19098479e-2, 7.14732674e-2, 6.98591041e-1, -1.41457904),
)
# A minimax fit in 1/nu, from 0 to 1/2.
_T_CONSTANT_FIT = coefficients(
    0.0190470767, -0.0241048046, -0.0125985894, 0.0440722112, -0.000205552761, -0.249993463, -0.91893857
)
_FRACTION_TERMS = coefficients(*range(9, 0, -1))
_GAUSS_NODE = 3**-0.5
# A cell is narrow if the log density changes by less than this over half of it. Quadrature is then good to 1e-5,
# while a difference of two tails would start to cancel.
_NARROW = 0.15


@inlined
def normal_log_density(z: float) -> float:
    return f32(-0.5) * z * z - f32(LOG_SQRT_2PI)


@inlined
def _normal_tail_factor(z: float) -> float:
    t = f32(3) / (f32(3) + z)
    return log32(t) + polynomial(f32(2) * t - f32(1), _NORMAL_TAIL_FIT)


@inlined
def normal_log_tail(z: float) -> float:
    """log P(Z > z), for z of 0 or more."""
    return f32(-0.5) * z * z + _normal_tail_factor(z)


@inlined
def t_log_constant(nu: float) -> float:
    """The log density at 0."""
    return polynomial(f32(1) / nu, _T_CONSTANT_FIT)


@inlined
def t_log_density(z: float, nu: float, constant: float) -> float:
    return constant - f32(0.5) * (nu + f32(1)) * log1p32(z * z / nu)


@inlined
def t_log_tail(z: float, nu: float, constant: float) -> float:
    """log P(T > z), for z of 0 or more.

    The tail is the incomplete beta function I_s(nu/2, nu/2) with s at most 1/2. There its continued fraction
    converges in a fixed number of terms for every z, so the loop has no branch.
    """
    half = f32(0.5) * nu
    root = np.sqrt(nu + z * z)
    s = half / (root * (root + z))
    # The fraction is kept as a ratio, so that no division waits for the one before.
    top, bottom = f32(1), f32(1)
    for index in range(len(_FRACTION_TERMS)):
        m = _FRACTION_TERMS[index]
        base = half + f32(2) * m
        shared = s / ((base - f32(2)) * (base - f32(1)) * base)
        bottom = top + m * (half - m) * (base - f32(2)) * shared * bottom
        top = bottom - (half + m - f32(1)) * (nu + m - f32(1)) * base * shared * top
    return constant - half * log1p32(z * z / nu) - log32(top / bottom * np.sqrt(nu))


@inlined
def _log_mean_of_two(first: float, second: float) -> float:
    return first + log32(f32(0.5) + f32(0.5) * exp32(second - first))


@inlined
def _log_mean_between(log_near_tail: float, log_ratio: float, covers_zero: bool, half_width: float) -> float:
    """`log_ratio` is the log of the tail beyond the cell's far edge over the tail beyond its near one."""
    ratio = exp32(log_ratio)
    share = f32(1) - (exp32(log_near_tail) * (f32(1) + ratio) if covers_zero else ratio)
    offset = f32(0) if covers_zero else log_near_tail
    return offset + log32(clamp(share, f32(1e-7), f32(1)) / (f32(2) * half_width))


@inlined
def normal_cell_is_narrow(z: float, half_width: float) -> bool:
    return half_width * (f32(1) + z) < f32(_NARROW)


@inlined
def normal_log_narrow_cell(z: float, half_width: float) -> float:
    step = f32(_GAUSS_NODE) * half_width
    return _log_mean_of_two(normal_log_density(z - step), normal_log_density(z + step))


@inlined
def normal_log_cell(z: float, half_width: float) -> float:
    """The log of the mean density within `half_width` of z, for z of 0 or more."""
    near = abs(z - half_width)
    # The squares in the two tails are cancelled by hand. Far out, their rounding would swamp the difference.
    log_ratio = _normal_tail_factor(z + half_width) - _normal_tail_factor(near) - f32(2) * z * half_width
    wide = _log_mean_between(normal_log_tail(near), log_ratio, z < half_width, half_width)
    narrow = normal_log_narrow_cell(z, half_width)
    return narrow if normal_cell_is_narrow(z, half_width) else wide


@inlined
def t_cell_is_narrow(z: float, half_width: float, nu: float) -> bool:
    return half_width * (nu + f32(1)) * (f32(1) + z) < f32(_NARROW) * (nu + z * z)


@inlined
def t_log_narrow_cell(z: float, half_width: float, nu: float, constant: float) -> float:
    step = f32(_GAUSS_NODE) * half_width
    return _log_mean_of_two(t_log_density(z - step, nu, constant), t_log_density(z + step, nu, constant))


@inlined
def t_log_cell(z: float, half_width: float, nu: float, constant: float) -> float:
    """The log of the mean density within `half_width` of z, for z of 0 or more."""
    near, far = t_log_tail(abs(z - half_width), nu, constant), t_log_tail(z + half_width, nu, constant)
    wide = _log_mean_between(near, far - near, z < half_width, half_width)
    narrow = t_log_narrow_cell(z, half_width, nu, constant)
    return narrow if t_cell_is_narrow(z, half_width, nu) else wide
