"""Turns a table of jump probabilities, tick by tick, into a list of jumps."""

from typing import Any

import numpy as np

from tickwise.jump_diffusion.model import layout as at
from tickwise.numerics.jit import Doubles, inlined, kernel

_LEAST_PROBABILITY = 0.1
# A jump in the trend alone cannot be pinned to one gap, so its probability is gathered from this many on each side.
_TREND_REACH = 5


@inlined
def _tick_probability(table: Doubles, tick: int) -> float:
    return table[tick, 0, at.PROBABILITY] + table[tick, 1, at.PROBABILITY] + table[tick, 2, at.PROBABILITY]


@inlined
def _claim(table: Doubles, tick: int, kind: int, gathered: Doubles) -> None:
    for column in range(table.shape[2]):
        gathered[kind, column] += table[tick, kind, column]
        table[tick, kind, column] = 0


@kernel
def gather_jumps(table: Doubles) -> Doubles:
    """A row for each likely jump: the table's four means, then the likeliest kind. The table is used up."""
    peaks = np.empty(len(table))
    ticks = np.empty(len(table), np.int64)
    count = 0
    for tick in range(len(table)):
        peaks[count] = -_tick_probability(table, tick)
        ticks[count] = tick
        count += -peaks[count] >= _LEAST_PROBABILITY / (2 * _TREND_REACH + 1)
    order = np.argsort(peaks[:count])
    found = np.empty((count, 5))
    count = 0
    gathered = np.empty((3, 4))
    for place in order:
        tick = ticks[place]
        gathered[:] = 0
        _claim(table, tick, at.VALUE_JUMP, gathered)
        _claim(table, tick, at.JOINT_JUMP, gathered)
        if gathered[at.VALUE_JUMP, at.PROBABILITY] + gathered[at.JOINT_JUMP, at.PROBABILITY] > 0.5:
            _claim(table, tick, at.TREND_JUMP, gathered)
        else:
            for near in range(max(tick - _TREND_REACH, 0), min(tick + _TREND_REACH + 1, len(table))):
                _claim(table, near, at.TREND_JUMP, gathered)
        probability = gathered[0, at.PROBABILITY] + gathered[1, at.PROBABILITY] + gathered[2, at.PROBABILITY]
        if probability >= _LEAST_PROBABILITY:
            for column in range(1, 4):
                found[count, column] = (gathered[0, column] + gathered[1, column] + gathered[2, column]) / probability
            found[count, at.PROBABILITY], found[count, 4] = min(probability, 1.0), gathered[:, at.PROBABILITY].argmax()
            count += 1
    return found[:count]


def list_jumps(jumps: Doubles, scale: float, time_scale: float) -> list[dict[str, Any]]:
    """Oldest first, in the user's units. Times count back from the latest tick."""
    return [
        {
            "seconds_ago": ago * time_scale,
            "kind": at.KINDS[int(kind)],
            "probability": probability,
            "size": value * scale,
            "trend_size": trend * scale / time_scale,
        }
        for probability, ago, value, trend, kind in sorted(jumps.tolist(), key=lambda row: -row[at.WHEN])
    ]
