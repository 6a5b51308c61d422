"""exp, log and log-gamma in float32, as polynomials that inline into vector loops."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from tickwise.numerics.jit import Floats, f32, i32, inlined

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
BITS_PER_NAT = 1 / math.log(2)

# log 2 in two parts. The first has few enough bits that its product with any exponent is exact.
_LOG2_HIGH = 0.693359375
_LOG2_LOW = math.log(2) - _LOG2_HIGH
_BITS_OF_SQRT_HALF = 0x3F3504F3


def coefficients(*highest_first: float) -> tuple[float, ...]:
    return tuple(f32(value) for value in highest_first)


# Adding this rounds a small float to a whole number, and leaves that in the low bits.
_ROUNDER = 1.5 * 2**23
# Minimax fits: of exp(x) within half of log 2, and of 2 atanh(x) / x in x² up to that of 3 - sqrt(8).
_EXP_FIT = coefficients(0.00829030617, 0.0418979754, 0.166676366, 0.499991492, 0.999999707, 1)
_ATANH_FIT = coefficients(0.298717278, 0.399775416, 0.666667764, 2)
# The same, of 2 to the power of x within 1/2.
_FINE_EXP2_FIT = coefficients(0.00132647272, 0.00967151264, 0.0555073374, 0.240222421, 0.693146978, 1)
# Interpolated at Chebyshev points of [0, 1].
_EXP2_FIT = coefficients(0.0136703095, 0.0517449978, 0.241604357, 0.692972922, 1.00000349)
# x times the Stirling remainder, interpolated at Chebyshev points of 1/x in [0, 1].
_STIRLING_FIT = coefficients(
    1.42218939e-4, -6.45669858e-4, 1.06353309e-3, -6.09097286e-5, -2.77068811e-3, -3.49734372e-7, 8.33333367e-2
)


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


_float_from_bits: Any = intrinsic(lambda _, bits: (types.float32(types.int32), _bitcast))
_bits_of_float: Any = intrinsic(lambda _, value: (types.int32(types.float32), _bitcast))


@inlined
def polynomial(x: float, highest_first: tuple[float, ...]) -> float:
    total = highest_first[0]
    for index in range(1, len(highest_first)):
        total = total * x + highest_first[index]
    return total


@inlined
def quintic(x: float, c: tuple[float, ...]) -> float:
    """As `polynomial`, by Estrin's scheme, in which fewer steps wait for each other."""
    return ((c[0] * x + c[1]) * (x * x) + (c[2] * x + c[3])) * (x * x) + (c[4] * x + c[5])


@inlined
def at_least(x: float, low: float) -> float:
    """NaN becomes the bound. That makes it one instruction, where `max` is several."""
    return x if x > low else low


@inlined
def clamp(x: float, low: float, high: float) -> float:
    """x held within the bounds. NaN becomes the lower one."""
    x = at_least(x, low)
    return x if x < high else high


@inlined
def with_sign_of(size: float, word: int) -> float:
    """Negated if the word's highest bit is set."""
    return _float_from_bits(i32(_bits_of_float(size) ^ i32(word & 0x80000000)))


@inlined
def largest32(values: Floats) -> float:
    """The largest value, if none is NaN. Floats are compared as integers, since only that maximum vectorises."""
    largest = i32(-(2**31))
    for i in range(len(values)):
        bits = _bits_of_float(values[i])
        largest = max(largest, i32(bits ^ (i32(bits >> 31) & 0x7FFFFFFF)))
    return _float_from_bits(i32(largest ^ (i32(largest >> 31) & 0x7FFFFFFF)))


@inlined
def bare_exp32(x: float) -> float:
    """exp(x), for x that is known to lie from -87 to 88."""
    rounded = x * f32(BITS_PER_NAT) + f32(_ROUNDER)
    exponent = rounded - f32(_ROUNDER)
    rest = (x - exponent * f32(_LOG2_HIGH)) - exponent * f32(_LOG2_LOW)
    return _float_from_bits(i32(_bits_of_float(polynomial(rest, _EXP_FIT)) + i32(_bits_of_float(rounded) << 23)))


@inlined
def exp32(x: float) -> float:
    """exp(x). It is 0 below -87 and for NaN, so it never makes a slow subnormal, and it stops growing at 88."""
    result = bare_exp32(clamp(x, f32(-87), f32(88)))
    return result if x >= f32(-87) else f32(0)


@inlined
def bare_exp2(x: float) -> float:
    """2 to the power of x, for x that is known to lie within 125 of 0. It is as right as exp32, and quicker."""
    rounded = x + f32(_ROUNDER)
    power = quintic(x - (rounded - f32(_ROUNDER)), _FINE_EXP2_FIT)
    return _float_from_bits(i32(_bits_of_float(power) + i32(_bits_of_float(rounded) << 23)))


@inlined
def rough_exp2(x: float) -> float:
    """2 to the power of x, for x up to 0, to 4 parts in a million. It is 0 below -36, and quicker than exp32."""
    whole = np.floor(x)
    # Below -36 the conversion may overflow, and its result is not used.
    bits = i32(_bits_of_float(polynomial(x - whole, _EXP2_FIT)) + i32(i32(whole) << 23))
    return _float_from_bits(bits) if x > f32(-36) else f32(0)


@inlined
def split(x: float) -> tuple[float, int]:
    """A mantissa within a factor of root 2 of 1, and its power of 2."""
    bits = _bits_of_float(x)
    exponent = i32(i32(bits - _BITS_OF_SQRT_HALF) >> 23)
    return _float_from_bits(i32(bits - i32(exponent << 23))), exponent


@inlined
def log32(x: float) -> float:
    """log(x) for positive normal x. It saturates near -88 at 0 and near 89 at infinity."""
    mantissa, exponent = split(x)
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    return f32(exponent) * f32(math.log(2)) + ratio * polynomial(ratio * ratio, _ATANH_FIT)


@inlined
def log1p32(x: float) -> float:
    """log(1 + x) for x above -1. The second term puts back what rounding the sum lost."""
    rounded = f32(1) + x
    return log32(rounded) + (x - (rounded - f32(1))) / rounded


@inlined
def stirling_remainder32(x: float) -> float:
    """log-gamma less Stirling's formula, for x of 1 or more. Ratios of gammas built from it do not cancel."""
    inverse = f32(1) / x
    return inverse * polynomial(inverse, _STIRLING_FIT)


@inlined
def log_gamma32(x: float) -> float:
    """log-gamma for positive x."""
    small = x < f32(1)
    z = x + f32(1) if small else x
    result = (z - f32(0.5)) * log32(z) - z + f32(LOG_SQRT_2PI) + stirling_remainder32(z)
    return result - log32(x if small else f32(1))
