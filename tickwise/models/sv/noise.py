"""The log density of a return given its log variance, for each kind of noise.

Particles and lattice nodes both come here, a column each. `terms` is what depends on the parameters alone. On a price
grid the density is the mean over the return's cell.
"""

import math

import numpy as np

from tickwise.models.log_variance import held
from tickwise.models.skewed_t import (
    DRIFT,
    NU,
    SKEW,
    TERMS,
    complete_terms,
    fill_symmetric_terms,
    fill_t_densities,
    is_coarse,
)
from tickwise.models.sv import layout as at
from tickwise.numerics.distributions import (
    normal_log_cell,
    normal_log_density,
)
from tickwise.numerics.elementary import bare_exp32, exp32, log32
from tickwise.numerics.jit import Floats, f32, inlined, kernel
from tickwise.numerics.shapes import (
    ged_form,
    ged_power,
    log_add,
    log_cell_by_tails,
    log_upper_gamma,
    normal_log_above,
)

# The rows of `terms` for GED, for jumps, and for each component of the mixture. `skewed_t` has those for t noise.
POWER, LOG_FACTOR, _LOG_GAMMA, _LOG_HEIGHT = range(4)
_LOG_CALM, _LOG_JUMP, _JUMP_MEAN, _JUMP_VARIANCE = range(4)
_LOG_SHARE, _MEAN, _INVERSE_SD, _COMPONENT_LENGTH = range(4)

# The mixture's density is 0 at 0, so there a return is taken to lie within this share of a typical one.
_ZERO_HALF_WIDTH = 0.005


@kernel
def noise_terms(noise: int, own: Floats) -> Floats:
    """`own` is `theta` from the noise's first parameter on."""
    count = own.shape[1]
    terms = np.empty((0 if noise == at.NORMAL else TERMS, count), np.float32)
    if noise == at.T:
        fill_symmetric_terms(terms, own[0])
    if noise == at.LEVERAGE:
        for i in range(count):
            terms[DRIFT, i], terms[NU, i], terms[SKEW, i] = own[0, i], own[1, i], own[2, i]
        complete_terms(terms)
    for i in range(count if noise == at.GED else 0):
        log_factor, log_gamma = ged_form(own[0, i])
        terms[POWER, i] = own[0, i]
        terms[LOG_FACTOR, i] = log_factor
        terms[_LOG_GAMMA, i] = log_gamma
        terms[_LOG_HEIGHT, i] = log32(f32(0.5) * own[0, i]) + log_factor - log_gamma
    for i in range(count if noise == at.JUMPS else 0):
        terms[_LOG_CALM, i], terms[_LOG_JUMP, i] = log32(f32(1) - own[0, i]), log32(own[0, i])
        terms[_JUMP_MEAN, i], terms[_JUMP_VARIANCE, i] = own[1, i], own[2, i] * own[2, i]
    for component in range(2 if noise == at.MIXTURE else 0):
        first = component * _COMPONENT_LENGTH
        for i in range(count):
            terms[first + _LOG_SHARE, i] = log32(own[4, i] if component else f32(1) - own[4, i])
            terms[first + _MEAN, i] = own[component, i]
            terms[first + _INVERSE_SD, i] = f32(1) / np.sqrt(own[2 + component, i])
    return terms


@inlined
def _normal(xs: Floats, inverses: Floats, y: float, half: float, logs: Floats) -> None:
    for i in range(len(logs) if half == 0 else 0):
        logs[i] = normal_log_density(y * inverses[i]) - f32(0.5) * xs[i]
    for i in range(len(logs) if half > 0 else 0):
        logs[i] = normal_log_cell(abs(y) * inverses[i], half * inverses[i]) - f32(0.5) * xs[i]


@inlined
def _ged_log_beyond(terms: Floats, i: int, z: float) -> float:
    power = ged_power(z, terms[POWER, i], terms[LOG_FACTOR, i])
    return log_upper_gamma(f32(1) / terms[POWER, i], power, terms[_LOG_GAMMA, i]) - f32(math.log(2))


@inlined
def _ged(terms: Floats, xs: Floats, inverses: Floats, y: float, half: float, logs: Floats) -> None:
    log_size = log32(abs(y))
    for i in range(len(logs)):
        power = exp32(terms[POWER, i] * (log_size - f32(0.5) * xs[i] + terms[LOG_FACTOR, i]))
        logs[i] = terms[_LOG_HEIGHT, i] - power - f32(0.5) * xs[i]
    for i in range(len(logs) if half > 0 else 0):
        low, high = (y - half) * inverses[i], (y + half) * inverses[i]
        tails = _ged_log_beyond(terms, i, low), _ged_log_beyond(terms, i, high)
        logs[i] = log_cell_by_tails(tails[0], tails[1], abs(y) < half, log32(f32(2) * half), logs[i])


@inlined
def _jumps(terms: Floats, xs: Floats, inverses: Floats, y: float, half: float, logs: Floats, jumped: Floats) -> None:
    _normal(xs, inverses, y, half, logs)
    for i in range(len(logs) if half == 0 else 0):
        variance = f32(1) / (inverses[i] * inverses[i]) + terms[_JUMP_VARIANCE, i]
        jumped[i] = normal_log_density((y - terms[_JUMP_MEAN, i]) / np.sqrt(variance)) - f32(0.5) * log32(variance)
    for i in range(len(logs) if half > 0 else 0):
        sd = np.sqrt(f32(1) / (inverses[i] * inverses[i]) + terms[_JUMP_VARIANCE, i])
        jumped[i] = normal_log_cell(abs(y - terms[_JUMP_MEAN, i]) / sd, half / sd) - log32(sd)
    for i in range(len(logs)):
        jumped[i] += terms[_LOG_JUMP, i]
        logs[i] = log_add(logs[i] + terms[_LOG_CALM, i], jumped[i])


@inlined
def _mixture_component(terms: Floats, first: int, xs: Floats, y: float, half: float, logs: Floats) -> None:
    """The law of log y² is normal, and each sign is equally likely."""
    size = abs(y)
    middle, low, high = f32(2) * log32(size), f32(2) * log32(abs(size - half)), f32(2) * log32(size + half)
    for i in range(len(logs)):
        inverse = terms[first + _INVERSE_SD, i]
        z = (middle - xs[i] - terms[first + _MEAN, i]) * inverse
        logs[i] = normal_log_density(z) + log32(inverse) - f32(0.5) * middle
    for i in range(len(logs) if half > 0 else 0):
        centre = xs[i] + terms[first + _MEAN, i]
        inverse = terms[first + _INVERSE_SD, i]
        near, far = (low - centre) * inverse, (high - centre) * inverse
        # Tails are taken on the side where they are small, and below both edges for a cell that covers 0.
        sign = f32(1) if (near + far > 0) & (size > half) else f32(-1)
        tails = (normal_log_above(sign * near), normal_log_above(sign * far))
        log_width = log32(f32(4) * half)
        apart = log_cell_by_tails(tails[0], tails[1], False, log_width, logs[i])
        logs[i] = apart if size > half else log_add(tails[0], tails[1]) - log_width
    for i in range(len(logs)):
        logs[i] += terms[first + _LOG_SHARE, i]


@inlined
def fill_log_densities(
    noise: int, terms: Floats, xs: Floats, inverses: Floats, value: float, half_width: float, logs: Floats, part: Floats
) -> None:
    """`inverses` is exp(-xs / 2). With jumps, `part` is left with the log density of the return and a jump together."""
    y, half = f32(value), f32(half_width)
    if noise == at.MIXTURE:
        half = f32(_ZERO_HALF_WIDTH) if y == 0 and half == 0 else half
        for component in range(2):
            _mixture_component(terms, component * _COMPONENT_LENGTH, xs, y, half, part if component else logs)
        for i in range(len(logs)):
            logs[i] = log_add(logs[i], part[i])
        return
    half = half if is_coarse(inverses, half) else f32(0)
    if noise == at.NORMAL:
        _normal(xs, inverses, y, half, logs)
    elif noise == at.GED:
        _ged(terms, xs, inverses, y, half, logs)
    elif noise == at.JUMPS:
        _jumps(terms, xs, inverses, y, half, logs, part)
    else:
        fill_t_densities(terms, xs, inverses, y, half, logs)


@kernel
def log_densities(noise: int, terms: Floats, log_variances: Floats, value: float, half_width: float) -> Floats:
    """Two rows: the `logs` and the `part` of `fill_log_densities`."""
    count = len(log_variances)
    xs, inverses, result = np.empty(count, np.float32), np.empty(count, np.float32), np.empty((2, count), np.float32)
    for i in range(count):
        x = held(log_variances[i])
        xs[i], inverses[i] = x, bare_exp32(f32(-0.5) * x)
    fill_log_densities(noise, terms, xs, inverses, value, half_width, result[0], result[1])
    return result
