"""The value and the trend given all the ticks. Jumps and outliers are sampled, and the rest is smoothed exactly."""

from typing import Any

import numpy as np

from tickwise.jump_diffusion.model import activity, dynamics
from tickwise.jump_diffusion.sampler import kalman, sweep
from tickwise.numerics.jit import Doubles, kernel
from tickwise.numerics.normal_mixture import merge_normals, summarise_normals

_CHAINS = 16
_WARM_UP = 20
_SWEEPS = 16


def smooth_jumps(
    thetas: Doubles, steps: Doubles, last: int, generator: np.random.Generator
) -> tuple[Doubles, Doubles, Doubles]:
    """For each of the last steps: summaries of the value and of the trend, and the chances of a jump and an outlier.

    `thetas` has a row for each equally likely draw of the parameters.
    """
    events = kalman.Events.none(_CHAINS, len(steps))
    laws = []
    chances = np.zeros((last, 2))
    for chain, theta in enumerate(thetas[np.arange(_CHAINS) * len(thetas) // _CHAINS]):
        own = events.of(chain)
        for number in range(_WARM_UP + _SWEEPS):
            sweep.sweep(theta, steps, *own, generator.random((len(steps), sweep.UNIFORMS_PER_GAP)))
            if number >= _WARM_UP:
                laws.append(_smooth(theta, steps, *own)[-last:])
                chances += np.column_stack([own[0][-last:] > 0, own[3][-last:]])
    stacked = np.stack(laws, axis=2)
    summaries = np.empty((last, 2, 5))
    for t, which in np.ndindex(last, 2):
        summarise_normals(merge_normals(stacked[t, which]), summaries[t, which])
    return summaries[:, 0], summaries[:, 1] * steps[-last:, activity.TEMPO, None], chances / len(laws)


@kernel
def _smooth(theta: Doubles, steps: Doubles, counts: Any, places: Any, kinds: Any, outliers: Any) -> Doubles:
    """At each step, the normal laws of the value and the trend: a forward filter joined to the backward one."""
    table = kalman.backward(theta, steps, counts, places, kinds, outliers)
    laws = np.ones((len(steps), 2, 3))
    mean = (0.0, 0.0)
    covariance = dynamics.first_covariance(theta, steps[0, activity.HALF_WIDTH])
    for t in range(len(steps)):
        mean, covariance = kalman.predicted(table, t, mean, covariance)
        covariance = dynamics.plus(covariance, kalman.gap_jumps(theta, steps, t, places, kinds, t, counts[t]))
        mean, covariance = dynamics.observed(mean, covariance, kalman.step_noise(theta, steps, t, outliers[t]))
        information = kalman.triple_at(table, t, kalman.INFORMATION)
        slope = kalman.pull_at(information, (table[t, kalman.PULL], table[t, kalman.PULL + 1]), mean)
        # The formula that blurs information by a covariance also narrows a covariance by information.
        narrowed = kalman.through(covariance, (0.0, 0.0), information)[0]
        laws[t, 0, 1], laws[t, 0, 2] = mean[0] + narrowed[0] * slope[0] + narrowed[1] * slope[1], max(narrowed[0], 0.0)
        laws[t, 1, 1], laws[t, 1, 2] = mean[1] + narrowed[1] * slope[0] + narrowed[2] * slope[1], max(narrowed[2], 0.0)
    return laws
