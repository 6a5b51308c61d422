"""Returns with a drift and Hansen's skewed t noise of variance 1, given their log variances. A column is a particle.

`terms` holds what depends on the parameters alone. `inverses` is exp(-log variance / 2).
"""

import numpy as np

from tickwise.numerics import mixture
from tickwise.numerics.distributions import t_log_constant, t_log_density, t_log_tail
from tickwise.numerics.elementary import log32
from tickwise.numerics.jit import Doubles, Floats, f32, inlined
from tickwise.numerics.shapes import hansen_form, log_cell_by_tails, side_of

DRIFT, MODE, INVERSE_WIDTH, NU, SKEW, CONSTANT, TERMS = range(7)
# A cell whose half is a smaller share of the sd than this is scored at its centre, to save working out two tails.
_FINE = 0.01


@inlined
def complete_terms(terms: Floats) -> None:
    """Fills in the rest from `NU` and `SKEW`."""
    for i in range(terms.shape[1]):
        constant = t_log_constant(terms[NU, i])
        mode, width = hansen_form(terms[NU, i], terms[SKEW, i], constant)
        terms[MODE, i], terms[INVERSE_WIDTH, i], terms[CONSTANT, i] = mode, f32(1) / width, constant - log32(width)


@inlined
def fill_symmetric_terms(terms: Floats, nus: Floats) -> None:
    """With no drift and no skew, which saves most of the work."""
    for i in range(len(nus)):
        terms[DRIFT, i], terms[MODE, i], terms[SKEW, i], terms[NU, i] = f32(0), f32(0), f32(0), nus[i]
    for i in range(len(nus)):
        terms[INVERSE_WIDTH, i] = np.sqrt(nus[i] / (nus[i] - f32(2)))
    for i in range(len(nus)):
        terms[CONSTANT, i] = log32(terms[INVERSE_WIDTH, i])
    for i in range(len(nus)):
        terms[CONSTANT, i] += t_log_constant(nus[i])


@inlined
def is_coarse(inverses: Floats, half: float) -> bool:
    coarse = False
    for i in range(len(inverses) if half > 0 else 0):
        coarse |= half * inverses[i] > f32(_FINE)
    return coarse


@inlined
def _from_mode(terms: Floats, i: int, y: float, inverse: float) -> float:
    return ((y - terms[DRIFT, i]) * inverse - terms[MODE, i]) * terms[INVERSE_WIDTH, i]


@inlined
def _log_beyond(terms: Floats, i: int, z: float) -> float:
    side = side_of(z, terms[SKEW, i])
    return t_log_tail(abs(z) / side, terms[NU, i], terms[CONSTANT, i] + log32(side / terms[INVERSE_WIDTH, i]))


@inlined
def fill_t_densities(terms: Floats, xs: Floats, inverses: Floats, y: float, half: float, logs: Floats) -> None:
    """The log of the mean density within `half` of y."""
    for i in range(len(logs)):
        z = _from_mode(terms, i, y, inverses[i])
        logs[i] = t_log_density(z / side_of(z, terms[SKEW, i]), terms[NU, i], terms[CONSTANT, i]) - f32(0.5) * xs[i]
    for i in range(len(logs) if half > 0 else 0):
        low, high = _from_mode(terms, i, y - half, inverses[i]), _from_mode(terms, i, y + half, inverses[i])
        tails = _log_beyond(terms, i, low), _log_beyond(terms, i, high)
        logs[i] = log_cell_by_tails(tails[0], tails[1], (low < 0) & (high >= 0), log32(f32(2) * half), logs[i])


@inlined
def shape_components(terms: Floats, table: Floats) -> None:
    """Turns a table whose scales are standard deviations into one of two-piece t components."""
    for i in range(table.shape[1]):
        table[mixture.LOCATION, i] = terms[DRIFT, i] + table[mixture.SCALE, i] * terms[MODE, i]
        table[mixture.SCALE, i] /= terms[INVERSE_WIDTH, i]
    for i in range(table.shape[1]):
        table[mixture.NU, i], table[mixture.SKEW, i] = terms[NU, i], terms[SKEW, i]


def draw_noise(terms: Floats, normals: Doubles, uniforms: Doubles, generator: np.random.Generator) -> Doubles:
    """With mean 0 and variance 1."""
    nu, skew = terms[NU], terms[SKEW]
    sides = np.where(uniforms < (1 - skew) / 2, skew - 1, skew + 1)
    two_piece = sides * np.abs(normals) * np.sqrt(nu / generator.chisquare(nu))
    return terms[MODE] + two_piece / terms[INVERSE_WIDTH]
