"""The arithmetic of a Liu-West step, a whole step in one kernel, and a loop over many.

Moving the parameters is most of a step's cost, and resampling adds noise. So most steps only reweight, and every
eighth jitters as much as eight would have. A step that would leave the weights uneven also resamples.

Where weights must be tempered the kernel gives up, and `liu_west.py` takes over.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickwise.models.interfaces.compiled import ADMISSIBLE, DESCRIBE, LOOK_AHEAD, OBSERVED, PREDICT, SIGNATURES, STEP
from tickwise.models.space import constrain
from tickwise.numerics.jit import Doubles, Flags, Floats, Indices, f32, i64, kernel, u32
from tickwise.numerics.mixture_series import side_by_side
from tickwise.numerics.pointers import (
    ADDRESS_ROW,
    DOUBLE,
    DOUBLE_TABLE,
    FLOAT_ROW,
    FLOAT_TABLE,
    INDEX_ROW,
    INTEGER,
    caller_of,
    several,
)
from tickwise.numerics.random import Purpose, normals_at, uniform_at
from tickwise.numerics.resampling import gather, multiply_weights, systematic
from tickwise.numerics.summaries import weighted_covariance, weighted_means

Setting = tuple[NDArray[np.int64], Indices, Indices, Doubles, Floats, float, float]
"""What no step changes: the addresses of the model's kernels and its layout; the `rows`, `bounds` and `held` values
of its parameter space; the shrinkage; and the least effective share of particles that needs no tempering."""
Cloud = tuple[Floats, Floats, Floats, Floats]
"""The fields of `Particles`."""

MOVE_EVERY = 8
_RESAMPLE_BELOW = 0.7
_RESAMPLE, _JITTER = int(Purpose.RESAMPLE), int(Purpose.JITTER)
_SETTING = several(ADDRESS_ROW, INDEX_ROW, INDEX_ROW, DOUBLE_TABLE, FLOAT_ROW, DOUBLE, DOUBLE)
_CLOUD = several(FLOAT_TABLE, FLOAT_TABLE, FLOAT_TABLE, FLOAT_ROW)
OBSERVE = several(_CLOUD, DOUBLE, DOUBLE)(_SETTING, _CLOUD, *OBSERVED, INTEGER, INTEGER)
SUMMARISE = DOUBLE_TABLE(FLOAT_TABLE, INDEX_ROW, FLOAT_ROW)
_call_step = caller_of(SIGNATURES.step)
_call_admissible = caller_of(SIGNATURES.admissible)
_call_predict = caller_of(SIGNATURES.predict)
_call_describe = caller_of(SIGNATURES.describe)
_call_observe = caller_of(OBSERVE)
_call_summarise = caller_of(SUMMARISE)


@kernel
def observe(
    setting: Setting, cloud: Cloud, value: float, half_width: float, extras: Doubles, seed: int, seq: int
) -> tuple[Cloud, float, float]:
    """The next cloud, the log predictive density and the ESS. The density is NaN if it has given up."""
    model, layout, rows, bounds, held, shrinkage, least_share = setting
    free, theta, state, weights = cloud
    if seq % MOVE_EVERY:
        later, log_likelihood = _call_step(model[STEP], (layout, theta, state, value, half_width, extras, seed, seq))
        reweighted, log_mean, ess = multiply_weights(weights, log_likelihood)
        if not math.isnan(log_mean) and ess >= _RESAMPLE_BELOW * len(weights):
            return (free, theta, later, reweighted), log_mean, min(ess, float(len(weights)))
    least_ess = least_share * len(weights)
    centres, lower = shrink(free, weights, shrinkage if seq % MOVE_EVERY else shrinkage**MOVE_EVERY)
    shrunk = constrain(centres, rows, bounds, held)
    foreseen = _call_step(model[LOOK_AHEAD], (layout, shrunk, state, value, half_width, extras, seed, seq))[1]
    chances, first_log_mean, ess = multiply_weights(weights, foreseen)
    if math.isnan(first_log_mean) or ess < least_ess:
        return cloud, math.nan, ess
    ancestors, moved, state = resample_and_jitter(chances, centres, lower, state, seed, seq)
    theta = constrain(moved, rows, bounds, held)
    if take_back(moved, free, ancestors, _call_admissible(model[ADMISSIBLE], (layout, theta))):
        theta = constrain(moved, rows, bounds, held)
    state, log_likelihood = _call_step(model[STEP], (layout, theta, state, value, half_width, extras, seed, seq))
    equal = np.full(len(weights), f32(1 / len(weights)))
    weights, log_mean, ess = multiply_weights(equal, surprises(log_likelihood, foreseen, ancestors))
    if math.isnan(log_mean) or ess < least_ess:
        return cloud, math.nan, ess
    return (moved, theta, state, weights), first_log_mean + log_mean, min(ess, float(len(weights)))


@kernel
def run(
    calls: tuple[int, int],
    setting: Setting,
    cloud: Cloud,
    values: Doubles,
    half_widths: Doubles,
    extras: Doubles,
    seed: int,
    first_seq: int,
    wanted: tuple[bool, bool, bool],
) -> Any:
    """Steps until `observe` gives up. `calls` has the addresses of that and of `summarise_rows`.

    `wanted` says whether to predict, to describe the state and to summarise the parameters. Returns the last cloud,
    and tables with a row for each step: the score and ESS; the state; the parameters; and, with a first row for the
    time before the first step, the forecast's mean and sd, and its regimes. Last come its components and their edges.
    """
    model, layout, rows = setting[:3]
    scores = np.empty((len(values), 2))
    moments = np.empty((len(values) + 1, 2))
    tables = [np.empty((0, 0), np.float32) for _ in range(0)]
    regimes = [np.empty(0) for _ in range(0)]
    states = [np.empty(0) for _ in range(0)]
    parameters = [np.empty(0) for _ in range(0)]
    done = 0
    while True:
        _, theta, state, weights = cloud
        if wanted[0]:
            law = _call_predict(model[PREDICT], (layout, theta, state, weights, seed, first_seq + done))
            tables.append(law[0])
            moments[done, 0], moments[done, 1] = law[1:3]
            regimes.append(law[3])
        if wanted[1] and done:
            states.append(_call_describe(model[DESCRIBE], (layout, theta, state, weights)))
        if wanted[2] and done:
            parameters.append(_call_summarise(calls[1], (theta, rows, weights)).reshape(-1))
        if done == len(values):
            break
        arguments = setting, cloud, values[done], half_widths[done], extras[done], seed, first_seq + done
        stepped = _call_observe(calls[0], arguments)
        if math.isnan(stepped[1]):
            break
        cloud, scores[done, 0], scores[done, 1] = stepped
        done += 1
    laws = moments[: len(tables)], _stacked(regimes), *side_by_side(tables)
    return cloud, scores[:done], _stacked(states), _stacked(parameters), laws


@kernel
def _stacked(rows: list[Doubles]) -> Doubles:
    table = np.empty((len(rows), len(rows[0]) if len(rows) else 0))
    for t in range(len(rows)):
        for i in range(table.shape[1]):
            table[t, i] = rows[t][i]
    return table


@kernel
def take_back(moved: Floats, free: Floats, ancestors: Indices, admitted: Flags) -> bool:
    """Undoes, in place, the moves that were not admitted. False if there was none."""
    refused = 0
    for i in range(len(admitted)):
        refused += not admitted[i]
    for i in range(len(admitted) if refused else 0):
        for row in range(0 if admitted[i] else len(moved)):
            moved[row, i] = free[row, ancestors[i]]
    return refused > 0


@kernel
def shrink(free: Floats, weights: Floats, shrinkage: float) -> tuple[Floats, Doubles]:
    """The shrunk parameters, and the Cholesky factor of the covariance that they have lost."""
    centres = np.empty_like(free)
    means = weighted_means(free, weights)
    for row in range(len(free)):
        pull = f32((1 - shrinkage) * means[row])
        for i in range(free.shape[1]):
            centres[row, i] = f32(shrinkage) * free[row, i] + pull
    return centres, _cholesky(weighted_covariance(free, weights, means) * (1 - shrinkage**2))


@kernel
def _cholesky(matrix: Doubles) -> Doubles:
    """Unlike LAPACK's, it takes a singular matrix: a direction with no spread gets a zero column."""
    size = len(matrix)
    lower = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= lower[row, inner] * lower[column, inner]
            if column == row:
                lower[row, row] = math.sqrt(rest) if rest > 1e-6 * matrix[row, row] else 0.0
            elif lower[column, column] > 0:
                lower[row, column] = rest / lower[column, column]
    return lower


@kernel
def resample_and_jitter(
    weights: Floats, centres: Floats, lower: Doubles, state: Floats, seed: int, seq: int
) -> tuple[Indices, Floats, Floats]:
    ancestors = systematic(weights, uniform_at(seed, seq, i64(_RESAMPLE), i64(0)))
    moved = gather(centres, ancestors)
    count = len(weights)
    normals = normals_at(seed, seq, _JITTER, moved.size)
    for row in range(len(moved)):
        for column in range(row + 1):
            factor = f32(lower[row, column])
            noise = normals[column * count :]
            for i in range(count):
                moved[row, i] += factor * noise[i]
    return ancestors, moved, gather(state, ancestors)


@kernel
def surprises(log_likelihood: Floats, foreseen: Floats, ancestors: Indices) -> Floats:
    result = np.empty_like(log_likelihood)
    for i in range(len(result)):
        result[i] = log_likelihood[i] - foreseen[u32(ancestors[i])]
    return result
