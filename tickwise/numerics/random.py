"""Counter-based random numbers: every draw is a pure function of (seed, seq, purpose).

The generator is Philox4x32-10, from Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3".
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise.numerics.elementary import coefficients, log32, polynomial
from tickwise.numerics.jit import Doubles, Floats, f32, f64, i32, inlined, kernel, u32, u64

_SINE_SERIES = coefficients(*((-1) ** k / math.factorial(2 * k + 1) for k in range(5, -1, -1)))
_COSINE_SERIES = coefficients(*((-1) ** k / math.factorial(2 * k) for k in range(6, -1, -1)))


class Purpose(IntEnum):
    """Keeps the draws of one tick apart. Stored streams replay with these numbers, so they never change."""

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
    words, result = random_words(seed, seq, purpose, count), np.empty(count)
    for i in range(count):
        result[i] = (f64(words[i]) + 0.5) * 2.0**-32
    return result


@kernel
def normals_at(seed: int, seq: int, purpose: int, count: int) -> Floats:
    return _normals(random_words(seed, seq, purpose, count))[:count]


@kernel
def uniform_at(seed: int, seq: int, purpose: int, index: int) -> float:
    high, low, _, _ = _block(seed, seq, purpose, index)
    return (f64(high) * 2.0**20 + f64(low >> u32(12)) + 0.5) * 2.0**-52


@kernel
def random_words(seed: int, seq: int, purpose: int, count: int) -> NDArray[np.uint32]:
    """`count` words, rounded up to a multiple of four."""
    blocks = (count + 3) // 4
    words = np.empty((4, blocks), np.uint32)
    for index in range(blocks):
        words[0, index], words[1, index], words[2, index], words[3, index] = _block(seed, seq, purpose, index)
    return words.reshape(-1)


@kernel
def _normals(words: NDArray[np.uint32]) -> Floats:
    """Box-Muller. The series are taken at half the angle, where they converge fast, and then doubled."""
    pairs = len(words) // 2
    sources, result = words.reshape(2, pairs), np.empty((2, pairs), np.float32)
    for i in range(pairs):
        radius = np.sqrt(f32(-2) * log32((f32(i32(sources[0, i] >> u32(1))) + f32(0.5)) * f32(2.0**-31)))
        angle = (f32(i32(sources[1, i] >> u32(8))) * f32(2.0**-24) - f32(0.5)) * f32(math.pi)
        sine, cosine = angle * polynomial(angle * angle, _SINE_SERIES), polynomial(angle * angle, _COSINE_SERIES)
        result[0, i] = radius * f32(2) * sine * cosine
        result[1, i] = radius * (cosine * cosine - sine * sine)
    return result.reshape(-1)
