"""Weights and resampling for many small filters side by side. Each has a block of columns, and a row of `weights`."""

import math

import numpy as np

from tickwise.numerics.elementary import exp32
from tickwise.numerics.jit import Doubles, Floats, Indices, f32, i32, kernel, u32
from tickwise.numerics.resampling import multiply_weights, reweight_by_logs, systematic


@kernel
def reweight_blocks(weights: Floats, log_factors: Floats, log_likelihoods: Doubles) -> tuple[Floats, Doubles]:
    """The new weights and each block's effective sample size. Each block's log mean factor is added to its total.

    A block that no particle can explain keeps its weights, and its likelihood is zero from then on.
    """
    blocks, size = weights.shape
    result = np.empty_like(weights)
    sizes = np.empty(blocks)
    for block in range(blocks):
        factors = log_factors[block * size : (block + 1) * size]
        new, log_mean, sizes[block] = multiply_weights(weights[block], factors)
        if math.isnan(log_mean):
            new, log_mean, sizes[block] = reweight_by_logs(weights[block], factors, 1.0)
        source = new if log_mean > -math.inf else weights[block]
        for i in range(size):
            result[block, i] = source[i]
        log_likelihoods[block] += log_mean
    return result, sizes


@kernel
def resample_blocks(weights: Floats, sizes: Doubles, least: float, uniforms: Doubles) -> tuple[Floats, Indices]:
    """Resamples the blocks whose effective size is below `least`. Returns the weights and each column's ancestor."""
    blocks, size = weights.shape
    result = weights.copy()
    ancestors = np.empty((blocks, size), np.int32)
    for block in range(blocks):
        for i in range(size):
            ancestors[block, i] = i32(block * size + i)
        if sizes[block] < least:
            picks = systematic(weights[block], uniforms[block])
            for i in range(size):
                result[block, i], ancestors[block, i] = 1 / size, i32(block * size) + picks[i]
    return result, ancestors.reshape(-1)


@kernel
def propose_in_blocks(weights: Floats, uniforms: Doubles) -> Indices:
    """For each column, one of its block that is drawn by weight. `uniforms` has two for each block."""
    blocks, size = weights.shape
    result = np.empty((blocks, size), np.int32)
    for block in range(blocks):
        # A random turn of a systematic sample gives every column the right law, with no search.
        picks = systematic(weights[block], uniforms[2 * block])
        turn = int(uniforms[2 * block + 1] * size)
        for i in range(size):
            result[block, i] = block * size + picks[u32(i + turn if i + turn < size else i + turn - size)]
    return result.reshape(-1)


@kernel
def pick_in_blocks(log_weights: Floats, uniforms: Doubles) -> Indices:
    """Independent draws of columns by weight, one for each uniform. Both arrays have a row for each block."""
    blocks, size = log_weights.shape
    result = np.empty(uniforms.shape, np.int32)
    running = np.empty(size)
    for block in range(blocks):
        peak = f32(-np.inf)
        total = 0.0
        for value in log_weights[block]:
            peak = value if value > peak else peak
        for i in range(size):
            total += exp32(log_weights[block, i] - peak)
            running[i] = total
        for i in range(uniforms.shape[1]):
            below = 0
            target = uniforms[block, i] * total
            for place in range(size - 1):
                below += running[place] <= target
            result[block, i] = block * size + below
    return result
