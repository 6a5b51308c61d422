"""Three further laws of noise, in float32: the two-piece t, the generalised error law, and a lognormal size.

Each `..._terms` gives, at z: the distribution function, the density, and the expectation over what lies below.
"""

import numpy as np

from tickwise.numerics.distributions import (
    normal_log_density,
    normal_log_tail,
    t_log_constant,
    t_log_density,
    t_log_tail,
)
from tickwise.numerics.elementary import clamp, coefficients, exp32, log32, log_gamma32
from tickwise.numerics.jit import f32, inlined

# In groups, because the compiler unrolls only short loops, and vectorises only what it has unrolled.
_SERIES_TERMS = tuple(coefficients(*range(last, last - 4, -1)) for last in (16, 12, 8, 4))
_FRACTION_TERMS = coefficients(*range(7, 0, -1))
_SERIES_REACH = 3.0
# A cell with a smaller share of its tail than this is scored at its centre, because the difference would cancel.
_THIN = 0.005


@inlined
def hansen_form(nu: float, skew: float, constant: float) -> tuple[float, float]:
    """The mode and the scale that give a two-piece t a mean of 0 and a variance of 1, as Hansen's skewed t has."""
    unit = np.sqrt((nu - f32(2)) / nu)
    mean = f32(4) * skew * exp32(constant) * unit * nu / (nu - f32(1))
    inverse_sd = f32(1) / np.sqrt(f32(1) + f32(3) * skew * skew - mean * mean)
    return -mean * inverse_sd, unit * inverse_sd


@inlined
def side_of(z: float, skew: float) -> float:
    """A two-piece t is a t that is stretched by this on z's side of its mode."""
    return f32(1) - skew if z < f32(0) else f32(1) + skew


@inlined
def two_piece_terms(z: float, nu: float, skew: float) -> tuple[float, float, float]:
    side = side_of(z, skew)
    constant = t_log_constant(nu)
    size = abs(z) / side
    tail = side * exp32(t_log_tail(size, nu, constant))
    height = exp32(t_log_density(size, nu, constant))
    beyond = side * side * ((nu + size * size) / (nu - f32(1)) * height)
    mean = f32(4) * skew * exp32(constant) * nu / (nu - f32(1))
    return tail if z < f32(0) else f32(1) - tail, height, (f32(0) if z < f32(0) else mean) - beyond


@inlined
def _extend_series(ratio: tuple[float, float], a: float, x: float, terms: tuple[float, ...]) -> tuple[float, float]:
    top, bottom = ratio
    for index in range(len(terms)):
        bottom = bottom * (a + terms[index])
        top = bottom + top * x
    return top, bottom


@inlined
def log_upper_gamma(a: float, x: float, log_gamma: float) -> float:
    """The log of the regularised upper incomplete gamma function, for a from 1/4 to 4. `log_gamma` is that of a.

    The series and the continued fraction both have a fixed length and are kept as ratios, so a loop has no branch.
    """
    near = min(x, f32(_SERIES_REACH))
    far = clamp(x, f32(_SERIES_REACH), f32(1e4))
    ratio = _extend_series(_extend_series((f32(1), f32(1)), a, near, _SERIES_TERMS[0]), a, near, _SERIES_TERMS[1])
    top, bottom = _extend_series(_extend_series(ratio, a, near, _SERIES_TERMS[2]), a, near, _SERIES_TERMS[3])
    lead = a * log32(x) - x - log_gamma
    by_series = log32(f32(1) - exp32(lead) * top / (bottom * a))
    top = far + f32(2 * len(_FRACTION_TERMS) + 1) - a
    bottom = f32(1)
    for index in range(len(_FRACTION_TERMS)):
        m = _FRACTION_TERMS[index]
        top, bottom = (far + f32(2) * m - f32(1) - a) * top - m * (m - a) * bottom, top
    by_fraction = lead - log32(top / bottom * max(x / far, f32(1)))
    return by_series if x < f32(_SERIES_REACH) else by_fraction


@inlined
def ged_form(nu: float) -> tuple[float, float]:
    """The log of the factor c that gives exp(-|c z|^nu) a variance of 1, and the log-gamma of 1/nu."""
    log_gamma = log_gamma32(f32(1) / nu)
    return f32(0.5) * (log_gamma32(f32(3) / nu) - log_gamma), log_gamma


@inlined
def ged_power(z: float, nu: float, log_factor: float) -> float:
    """|c z|^nu"""
    return exp32(nu * (log32(abs(z)) + log_factor))


@inlined
def ged_terms(z: float, nu: float) -> tuple[float, float, float]:
    log_factor, log_gamma = ged_form(nu)
    power = ged_power(z, nu, log_factor)
    next_gamma = log_gamma32(f32(2) / nu)
    tail = f32(0.5) * exp32(log_upper_gamma(f32(1) / nu, power, log_gamma))
    height = f32(0.5) * nu * exp32(log_factor - log_gamma - power)
    beyond = exp32(next_gamma - log_gamma - log_factor + log_upper_gamma(f32(2) / nu, power, next_gamma))
    return tail if z < f32(0) else f32(1) - tail, height, f32(-0.5) * beyond


@inlined
def normal_log_above(z: float) -> float:
    """log P(Z > z), for any z."""
    tail = normal_log_tail(abs(z))
    return tail if z > f32(0) else log32(f32(1) - exp32(tail))


@inlined
def lognormal_size_terms(z: float, sd: float) -> tuple[float, float, float]:
    """For exp(sd * Z), with either sign equally likely."""
    log_size = log32(abs(z))
    score = log_size / sd
    tail = f32(0.5) * exp32(normal_log_above(score))
    height = exp32(normal_log_density(score) - log_size) / sd
    beyond = exp32(f32(0.5) * sd * sd + normal_log_above(score - sd))
    return tail if z < f32(0) else f32(1) - tail, f32(0.5) * height, f32(-0.5) * beyond


@inlined
def log_cell_by_tails(first: float, second: float, covers_mode: bool, log_width: float, log_density: float) -> float:
    """The log of the mean density in a cell, from the logs of the tails beyond its edges, measured from the mode."""
    near = max(first, second)
    far = min(first, second)
    share = f32(1) - (exp32(near) + exp32(far) if covers_mode else exp32(far - near))
    wide = (f32(0) if covers_mode else near) + log32(max(share, f32(_THIN))) - log_width
    return wide if share > f32(_THIN) else log_density


@inlined
def log_add(first: float, second: float) -> float:
    return max(first, second) + log32(f32(1) + exp32(-abs(first - second)))
