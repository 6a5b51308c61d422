"""Counter-based random numbers: every draw is a pure function of (seed, seq, purpose).

The generator is Philox4x32-10, from Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3".
Normals are needed by the thousand, so there Philox seeds 64 streams of the quicker xoshiro128+, from Blackman and
Vigna, "Scrambled Linear Pseudorandom Number Generators".
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise.numerics.elementary import coefficients, polynomial, quintic, split, with_sign_of
from tickwise.numerics.jit import Doubles, Floats, f32, f64, i32, inlined, inner_kernel, kernel, u32, u64

Words = NDArray[np.uint32]

# Minimax fits in x², for x within 1/2: of sin(pi x) / x, and of cos(pi x).
_SINE_FIT = coefficients(0.077220129, -0.598045174, 2.55003138, -5.16770688, 3.14159258)
_COSINE_FIT = coefficients(0.219696799, -1.33188016, 4.05841191, -4.93479286, 0.999999953)
# And of -2 log(1 + x) / x, for the mantissa 1 + x.
_LOG_FIT = coefficients(-0.237922118, 0.373357082, -0.409926584, 0.498194885, -0.666290178, 1.00002226, -2.00000195)
_STREAMS = 64
TILE = 512
"""Normals are made this many at a time, so that the passes over them stay in the nearest cache."""
_PAIRS = TILE // 2


class Purpose(IntEnum):
    """Keeps the draws of one tick apart."""

    RESAMPLE = 0
    JITTER = 1
    FIT = 2
    FORECAST = 3
    SIMULATE = 4
    PIT = 5
    JUMPS = 6
    FURTHER_JUMPS = 7
    START = 8
    STATE = 9
    REGIME = 10
    SMOOTH = 11


class Draws(NamedTuple):
    """The random numbers of one tick. Asking twice for one purpose gives the same numbers."""

    seed: int
    seq: int

    def uniform(self, purpose: Purpose) -> float:
        """One draw from the open interval (0, 1)."""
        return uniform_at(self.seed, self.seq, int(purpose), 0)

    def uniforms(self, purpose: Purpose, count: int) -> Doubles:
        """Draws from (0, 1) with 32 random bits each."""
        return uniforms_at(self.seed, self.seq, int(purpose), count)

    def normals(self, purpose: Purpose, rows: int, columns: int) -> Floats:
        return normals_at(self.seed, self.seq, int(purpose), rows * columns).reshape(rows, columns)

    def generator(self, purpose: Purpose) -> np.random.Generator:
        """A numpy generator, for work off the tick path that needs many kinds of draw."""
        return np.random.Generator(np.random.Philox(key=self.seed, counter=[0, 0, int(purpose), self.seq]))


@inlined
def philox(c0: int, c1: int, c2: int, c3: int, k0: int, k1: int) -> tuple[int, int, int, int]:
    """Four random words from a four-word counter and a two-word key."""
    for _ in range(10):
        first, second = u64(c0) * u64(0xD2511F53), u64(c2) * u64(0xCD9E8D57)
        c0, c2 = u32(u32(second >> u64(32)) ^ c1 ^ k0), u32(u32(first >> u64(32)) ^ c3 ^ k1)
        c1, c3 = u32(second), u32(first)
        k0, k1 = u32(k0 + u32(0x9E3779B9)), u32(k1 + u32(0xBB67AE85))
    return c0, c1, c2, c3


@inlined
def _block(seed: int, seq: int, purpose: int, index: int) -> tuple[int, int, int, int]:
    return philox(u32(index), u32(purpose), u32(seq), u32(seq >> 32), u32(seed), u32(seed >> 32))


@kernel
def uniforms_at(seed: int, seq: int, purpose: int, count: int) -> Doubles:
    words = random_words(seed, seq, purpose, count)
    result = np.empty(count)
    for i in range(count):
        result[i] = (f64(words[i]) + 0.5) * 2.0**-32
    return result


@kernel
def normals_at(seed: int, seq: int, purpose: int, count: int) -> Floats:
    streams = seed_streams(seed, seq, purpose)
    scratch = np.empty(TILE, np.uint32)
    result = np.empty(count + TILE, np.float32)
    for start in range(0, count, TILE):
        next_normals(streams, scratch, result[start:])
    return result[:count]


@kernel
def uniform_at(seed: int, seq: int, purpose: int, index: int) -> float:
    high, low, _, _ = _block(seed, seq, purpose, index)
    return (f64(high) * 2.0**20 + f64(low >> u32(12)) + 0.5) * 2.0**-52


@kernel
def random_words(seed: int, seq: int, purpose: int, count: int) -> Words:
    """`count` words, rounded up to a multiple of four."""
    blocks = (count + 3) // 4
    words = np.empty((4, blocks), np.uint32)
    for index in range(blocks):
        words[0, index], words[1, index], words[2, index], words[3, index] = _block(seed, seq, purpose, index)
    return words.reshape(-1)


@kernel
def seed_streams(seed: int, seq: int, purpose: int) -> Words:
    return random_words(seed, seq, purpose, 4 * _STREAMS)


@inlined
def next_normals(streams: Words, scratch: Words, normals: Floats) -> None:
    """Fills the first `TILE` of the normals. The scratch has as many words."""
    for first in range(0, TILE, 4 * _STREAMS):
        next_words(streams, scratch[first:])
    box_muller(scratch, normals)


@inlined
def _xoshiro(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int, int]:
    """A random word, and the next four words of state. Its lowest bits are weak, so only its highest may matter."""
    word, c, d = u32(a + d), u32(c ^ a), u32(d ^ b)
    return word, u32(a ^ d), u32(b ^ c), u32(c ^ u32(b << u32(9))), u32(u32(d << u32(11)) | u32(d >> u32(21)))


@inner_kernel
def next_words(streams: Words, words: Words) -> None:
    """Four words from each stream. Both arrays have four rows laid end to end, with a column for each stream."""
    for i in range(_STREAMS):
        j = i + _STREAMS
        k = i + 2 * _STREAMS
        m = i + 3 * _STREAMS
        words[i], a, b, c, d = _xoshiro(streams[i], streams[j], streams[k], streams[m])
        words[j], a, b, c, d = _xoshiro(a, b, c, d)
        words[k], a, b, c, d = _xoshiro(a, b, c, d)
        words[m], streams[i], streams[j], streams[k], streams[m] = _xoshiro(a, b, c, d)


@inner_kernel
def box_muller(words: Words, normals: Floats) -> None:
    """The angle covers half of the circle, where short polynomials will do. A sign on the radius gives the rest."""
    for i in range(_PAIRS):
        mantissa, exponent = split(abs(f32(i32(words[i] | u32(1)))) * f32(2.0**-31))
        x = mantissa - f32(1)
        normals[i] = quintic(x, _LOG_FIT) * (x * x) + (_LOG_FIT[6] * x - f32(2 * math.log(2)) * f32(exponent))
    for i in range(_PAIRS):
        radius = np.sqrt(normals[i])
        turn = f32(i32(words[i + _PAIRS])) * f32(2.0**-32)
        radius = with_sign_of(radius, words[i])
        normals[i] = radius * turn * polynomial(turn * turn, _SINE_FIT)
        normals[i + _PAIRS] = radius * polynomial(turn * turn, _COSINE_FIT)
