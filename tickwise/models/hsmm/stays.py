"""What the exact filter's masses say of the present stay: its age, and how long it has left."""

import math

import numpy as np

from tickwise.numerics.jit import Doubles, Floats, Indices, f32, f64, inlined, kernel, summing_kernel
from tickwise.numerics.summaries import LEVELS


@summing_kernel
def pool(masses: Floats, weights: Floats) -> Doubles:
    """Over the particles, by regime and age."""
    result = np.empty(masses.shape[:2])
    for k in range(len(masses)):
        for age in range(masses.shape[1]):
            total = f32(0)
            for i in range(len(weights)):
                total += masses[k, age, i] * weights[i]
            result[k, age] = total
    return result


def summarise_age(pooled: Doubles, excess: float) -> list[float]:
    """Counting the present step. Stays beyond the last age count at their mean."""
    shares = pooled.sum(axis=0)
    ages = np.arange(1.0, pooled.shape[1] + 1)
    ages[-1] += excess / max(shares[-1], 1e-30)
    shares /= shares.sum()
    mean = float((shares * ages).sum())
    quantiles = ages[np.searchsorted(shares.cumsum()[:-1], LEVELS)].tolist()
    return [mean, math.sqrt((shares * (ages - mean) ** 2).sum()), *quantiles]


@summing_kernel
def _lasting(scaled: Doubles, lives: Doubles, tails: Doubles, steps: int) -> float:
    """The chance of at least this many more steps. Each row is one regime of one particle."""
    total = 0.0
    last = scaled.shape[1] - 1
    for row in range(len(scaled)):
        own = scaled[row]
        later = lives[row, min(steps, last) :]
        within = max(last - steps, 0)
        for age in range(within):
            total += own[age] * later[age]
        beyond = 0.0
        for age in range(last, within - 1, -1):
            beyond = beyond * tails[row] + own[age]
        total += beyond * lives[row, last] * tails[row] ** (within + steps - last)
    return total


@inlined
def _moments(masses: Floats, hazards: Floats) -> tuple[float, float]:
    """The first two of the steps left, by recursion from the oldest age down."""
    tail = f64(hazards[-1])
    mean = (1 - tail) / tail
    square = (1 - tail) * (2 - tail) / (tail * tail)
    first, second = masses[-1] * mean, masses[-1] * square
    for age in range(len(masses) - 2, -1, -1):
        mean, square = (1 - f64(hazards[age])) * (1 + mean), (1 - f64(hazards[age])) * (1 + 2 * mean + square)
        first, second = first + masses[age] * mean, second + masses[age] * square
    return first, second


@kernel
def summarise_remaining(masses: Floats, hazards: Floats, picks: Indices) -> Doubles:
    """Of the steps after the present one, over these equally likely particles."""
    regimes, ages, _ = masses.shape
    rows = regimes * len(picks)
    scaled = np.empty((rows, ages))
    lives = np.empty((rows, ages))
    tails = np.empty(rows)
    first = 0.0
    second = 0.0
    for row in range(rows):
        own = masses[row % regimes, :, picks[row // regimes]]
        ending = hazards[row % regimes, :, picks[row // regimes]]
        life = 1.0
        moments = _moments(own, ending)
        first, second = first + moments[0] / len(picks), second + moments[1] / len(picks)
        for age in range(ages):
            scaled[row, age] = own[age] / (life * len(picks))
            lives[row, age] = life
            life = max(life * (1 - f64(ending[age])), 1e-280)
        tails[row] = 1 - f64(ending[-1])
    result = np.empty(5)
    result[0], result[1] = first, math.sqrt(max(second - first * first, 0.0))
    for index in range(3):
        # Cantelli's inequality brackets the quantile.
        low = int(max(first - 4.4 * result[1], 0.0))
        high = int(first + 4.4 * result[1]) + 1
        while low < high:
            middle = (low + high) // 2
            reached = 1 - _lasting(scaled, lives, tails, middle + 1) >= LEVELS[index]
            low, high = (low, middle) if reached else (middle + 1, high)
        result[2 + index] = low
    return result


@kernel
def draw_stays(masses: Floats, excess: Floats, hazards: Floats, picks: Indices, uniforms: Doubles) -> Floats:
    """For each of the picked particles a regime, an age from 0, and the steps left. `uniforms` has two rows."""
    regimes, ages, _ = masses.shape
    result = np.empty((3, len(picks)), np.float32)
    for column, i in enumerate(picks):
        place = 0
        left = uniforms[0, column]
        k = 0
        age = 0
        while left > 0 and place < regimes * ages:
            if masses[place // ages, place % ages, i] > 0:
                k, age = place // ages, place % ages
                left -= masses[k, age, i]
            place += 1
        steps = 0
        life = 1 - f64(hazards[k, age, i])
        while life > uniforms[1, column] and age + steps < ages - 1:
            steps += 1
            life *= 1 - f64(hazards[k, age + steps, i])
        if life > uniforms[1, column] and regimes > 1:
            steps += 1 + int(math.log(uniforms[1, column] / life) / math.log1p(-f64(hazards[k, -1, i])))
        older = round(excess[k, i] / masses[k, age, i]) if age == ages - 1 else 0
        result[0, column] = k
        result[1, column] = age + older
        result[2, column] = steps
    return result
