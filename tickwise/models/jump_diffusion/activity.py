"""How busy the market is, from earlier ticks alone.

Two things change through a day, and not in step: the size of a tick's move, and how fast ticks come. The first
multiplies every variance. The second speeds up the model's clock. Neither depends on a parameter, so a sampler works
them out once.
"""

import math

import numpy as np

from tickwise.numerics.jit import Doubles, inlined, kernel

# A gauge holds the recent mean squared move and gap, their baselines, the ticks seen, how many of those were in the
# fit, and the latest observation's distance from the anchor.
SQUARE, GAP, USUAL_SQUARE, USUAL_GAP, SEEN, FITTED, LEVEL = range(7)
GAUGE_LENGTH = 7

_SQUARE_MEMORY, _GAP_MEMORY = 40.0, 40.0
# One bad print or one pause moves a recent mean only as much as this multiple of it would.
_LARGEST_SQUARE, _LARGEST_GAP = 16.0, 20.0
_LEAST_SQUARE, _LEAST_GAP = 0.02, 0.001
# Past this many usual gaps the market is taken to be closed, and the clock runs as the square root of time.
_PAUSE = 50.0


def new_gauge(fitted: int = 0) -> Doubles:
    """A fit's baselines are its own units. With no fit, they are the means of all the ticks so far."""
    usual = 1.0 if fitted else 0.0
    return np.array([usual, usual, usual, usual, 0, fitted, 0], np.float64)


@inlined
def _ratio(recent: float, usual: float, least: float) -> float:
    return max(recent / usual, least) if usual > 0 else 1.0


@inlined
def variance_factor(gauge: Doubles, active: bool) -> float:
    return _ratio(gauge[SQUARE], gauge[USUAL_SQUARE], _LEAST_SQUARE) if active else 1.0


@inlined
def tempo(gauge: Doubles, active: bool) -> float:
    """Units of the model's time in one of the wall clock's."""
    return 1 / _ratio(gauge[GAP], gauge[USUAL_GAP], _LEAST_GAP) if active else 1.0


@inlined
def usual_gap(gauge: Doubles) -> float:
    return gauge[USUAL_GAP] if gauge[USUAL_GAP] > 0 else 1.0


@inlined
def model_gap(gauge: Doubles, active: bool, gap: float) -> float:
    """The model's time in a gap between two ticks."""
    elapsed, pause = gap * tempo(gauge, active), _PAUSE * gauge[USUAL_GAP]
    return 2 * math.sqrt(elapsed * pause) - pause if active and elapsed > pause > 0 else elapsed


@inlined
def _follow(gauge: Doubles, recent: int, usual: int, value: float, limits: tuple[float, float, float]) -> None:
    memory, least, largest = limits
    if gauge[FITTED] > 0 or (gauge[SEEN] > memory and gauge[usual] > 0):
        value = min(value, largest * max(gauge[recent], least * gauge[usual]))
    if gauge[FITTED] == 0:
        gauge[usual] += (value - gauge[usual]) / gauge[SEEN]
        memory = min(memory, gauge[SEEN])
    gauge[recent] += (value - gauge[recent]) / memory


@inlined
def take_tick(gauge: Doubles, move: float, gap: float) -> None:
    """Updates the gauge in place. A NaN move is a step with no observation."""
    gauge[SEEN] += 1
    _follow(gauge, GAP, USUAL_GAP, gap, (_GAP_MEMORY, _LEAST_GAP, _LARGEST_GAP))
    if not math.isnan(move):
        _follow(gauge, SQUARE, USUAL_SQUARE, move * move, (_SQUARE_MEMORY, _LEAST_SQUARE, _LARGEST_SQUARE))
        gauge[LEVEL] += move


# The columns of a table of steps. SPAN is the gap on the model's clock, and FROM_ANCHOR is the level before the step.
MOVE, HALF_WIDTH, WALL_GAP, SPAN, FACTOR, FROM_ANCHOR = range(6)


@kernel
def tabulate(gauge: Doubles, active: bool, moves: Doubles, half_widths: Doubles, gaps: Doubles) -> Doubles:
    """A row for each step, with all that the model needs to know of it. The gauge is carried to the end in place."""
    steps = np.empty((len(moves), 6))
    for index in range(len(moves)):
        row, gap = steps[index], gaps[index]
        row[MOVE], row[HALF_WIDTH], row[WALL_GAP], row[FROM_ANCHOR] = (
            moves[index],
            half_widths[index],
            gap,
            gauge[LEVEL],
        )
        row[SPAN], row[FACTOR] = model_gap(gauge, active, gap), variance_factor(gauge, active)
        take_tick(gauge, moves[index], gap)
    return steps
