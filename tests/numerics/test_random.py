import numba
import numpy as np
import pytest
from scipy import stats

from tickwise.numerics import random
from tickwise.numerics.random import Draws, Purpose, philox, random_words


@numba.njit
def one_block(words):
    return philox(words[0], words[1], words[2], words[3], words[4], words[5])


# The known-answer vectors that Random123 publishes for philox4x32 with ten rounds: counter, key, result.
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("0 0 0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_gives_its_published_vectors(given, expected):
    words = np.array([int(word, 16) for word in given.split()], np.uint32)
    assert " ".join(f"{word:08x}" for word in one_block(words)) == expected


def test_the_vectorised_loop_gives_the_same_words_as_one_block_at_a_time():
    words = random_words(5 << 32 | 6, 3 << 32 | 4, 2, 4 * 300).reshape(4, 300)
    for index in range(300):
        assert tuple(words[:, index]) == one_block(np.array([index, 2, 4, 3, 6, 5], np.uint32))


def test_each_stream_is_xoshiro128_plus():
    streams, words = random.seed_streams(1, 2, 3), np.empty((3, 256), np.uint32)
    s, expected = streams.reshape(4, 64).copy(), []
    for row in words:
        random.next_words(streams, row)
    for _ in range(12):
        expected.append(s[0] + s[3])
        shifted = s[1] << 9
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, s[3] << 11 | s[3] >> 21
    np.testing.assert_array_equal(words.reshape(12, 64), expected)


def test_normals_are_box_muller_to_rounding_even_for_extreme_words():
    words = random_words(0, 0, 0, 400 * random.TILE).reshape(400, 2, -1)
    words[0, :, :5] = [0, 1, 2**32 - 1, 2**31, 2**31 - 1], [0, 2**32 - 1, 2**31, 1, 2**31 - 1]
    found = np.empty(words.shape, np.float32)
    for tile, normals in zip(words, found, strict=True):
        random.box_muller(tile.ravel(), normals.ravel())
    signed = np.float32(words[:, 0].view(np.int32) | 1).astype(float) / 2**31
    radius, angle = np.sign(signed) * np.sqrt(-2 * np.log(abs(signed))), np.pi * words[:, 1].view(np.int32) / 2**32
    exact = np.stack([radius * np.sin(angle), radius * np.cos(angle)], axis=1)
    np.testing.assert_allclose(found, exact, rtol=0, atol=5e-6)


@pytest.mark.parametrize("lag", [1, 64, 256, 512])
def test_normals_that_share_a_stream_or_a_radius_are_independent(lag):
    normals = Draws(3, 4).normals(Purpose.STATE, 1, 1_000_000)[0]
    cells = np.floor(stats.norm.cdf(normals) * 16).clip(0, 15).astype(int)
    counts = np.bincount(16 * cells[:-lag] + cells[lag:], minlength=256).reshape(16, 16)
    assert stats.chi2_contingency(counts).pvalue > 1e-3


def test_normals_are_normal_and_uncorrelated():
    rows = Draws(1, 2).normals(Purpose.JITTER, 4, 250_001)
    assert stats.kstest(rows.ravel(), "norm").pvalue > 1e-3
    for values in (rows, rows**2):
        assert np.abs(np.corrcoef(values) - np.eye(4)).max() < 4 / np.sqrt(rows.shape[1])


def test_uniforms_are_uniform_across_ticks():
    assert stats.kstest([Draws(0, seq).uniform(Purpose.PIT) for seq in range(20_000)], "uniform").pvalue > 1e-3


def test_draws_depend_on_seed_seq_and_purpose_and_nothing_else():
    cases = [
        (0, 1, Purpose.PIT),
        (1, 1, Purpose.PIT),
        (2**40, 1, Purpose.PIT),
        (0, 2**40 + 1, Purpose.PIT),
        (0, 1, Purpose.FIT),
    ]

    def draw(seed, seq, purpose):
        return Draws(seed, seq).uniform(purpose), Draws(seed, seq).generator(purpose).random()

    first = [draw(*case) for case in cases]
    assert first == [draw(*case) for case in cases]
    assert len(set(np.ravel(first))) == 2 * len(cases)
