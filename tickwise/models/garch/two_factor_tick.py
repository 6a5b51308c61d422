"""A tick's kernels for `two-factor`, in the form that `TickKernels` asks for. `layout` is the kind of recursion."""

import numpy as np

from tickwise.models.garch import kernels
from tickwise.models.interfaces.compiled import TickKernels
from tickwise.numerics.elementary import exp32
from tickwise.numerics.jit import Doubles, Flags, Floats, Indices, f32, i64, kernel
from tickwise.numerics.merging import merge
from tickwise.numerics.summaries import summary_and


@kernel
def step(
    layout: Indices, theta: Floats, state: Floats, value: float, half_width: float, extras: Doubles, seed: int, seq: int
) -> tuple[Floats, Floats]:
    rule = theta[: kernels.RULE_ROWS]
    terms = kernels.terms_of(theta[-2], theta[-1])
    later, totals = kernels.forward(i64(layout[0]), rule, terms, state, np.full(1, value), np.full(1, half_width))
    logs = np.empty(len(totals), np.float32)
    for i in range(len(logs)):
        logs[i] = f32(totals[i])
    return later, logs


@kernel
def admissible(layout: Indices, theta: Floats) -> Flags:
    admitted = np.empty(theta.shape[1], np.bool_)
    for i in range(len(admitted)):
        admitted[i] = theta[kernels.BETA, i] <= theta[kernels.SLOW_BETA, i]
    return admitted


@kernel
def predict(
    layout: Indices, theta: Floats, state: Floats, weights: Floats, seed: int, seq: int
) -> tuple[Floats, float, float, Doubles]:
    mean, sd = kernels.moments(state, weights)
    return merge(kernels.components(kernels.terms_of(theta[-2], theta[-1]), state, weights)), mean, sd, np.empty(0)


@kernel
def describe(layout: Indices, theta: Floats, state: Floats, weights: Floats) -> Doubles:
    sds = np.empty(len(weights), np.float32)
    for i in range(len(sds)):
        sds[i] = exp32(f32(0.5) * state[kernels.LOG_VARIANCE, i])
    return summary_and(sds, weights, np.empty(0))


KERNELS = TickKernels(step, step, admissible, predict, describe)
