"""How busy the market is, from earlier ticks alone.

Two things change through a day, and not in step: the size of a tick's move, and how fast ticks come. The first
multiplies every variance. The second speeds up the model's clock. Neither depends on a parameter, so a sampler works
them out once.

Trades also come in runs at one price, as an order is filled in pieces. Where a fit finds that, a repeated price is no
observation, and the forecast gives it a probability of its own.
"""

import math

import numpy as np

from tickwise.numerics.jit import Doubles, inlined, kernel

# A gauge holds the recent mean squared move and gap, their baselines, the ticks seen, and how many of them the fit had;
SQUARE, GAP, USUAL_SQUARE, USUAL_GAP, SEEN, FITTED = range(6)
# the latest observation's distance from the anchor, and half its cell; the share of the model's time that passes tick
# by tick; whether an unchanged price is a mere repeat, and the recent share of such ticks.
LEVEL, LAST_HALF_WIDTH, TICK_SHARE, STICKY, REPEATS, GAUGE_LENGTH = range(6, 12)

_SQUARE_MEMORY, _GAP_MEMORY, _REPEAT_MEMORY = 40.0, 40.0, 100.0
# One bad print or one pause moves a recent mean only as much as this multiple of it would.
LARGEST_SQUARE, _LARGEST_GAP = 16.0, 20.0
_LEAST_SQUARE = 0.02
_LEAST_GAP = 0.001
# Past this many usual gaps the market is taken to be closed, and the clock runs as the square root of time.
_PAUSE = 50.0


def new_gauge() -> Doubles:
    """With no fit, the baselines are the means of all the ticks so far."""
    return np.zeros(GAUGE_LENGTH)


def rewound(gauge: Doubles, moves: Doubles) -> Doubles:
    """A gauge for going over the latest moves again. It keeps the baselines, and soon forgets the rest."""
    earlier = gauge.copy() if gauge[SEEN] > len(moves) or gauge[FITTED] else new_gauge()
    earlier[[SQUARE, GAP]] = earlier[[USUAL_SQUARE, USUAL_GAP]]
    earlier[SEEN], earlier[LEVEL] = max(gauge[SEEN] - len(moves), 0), gauge[LEVEL] - np.nansum(moves)
    return earlier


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
def news_share(gauge: Doubles) -> float:
    """The model's time in a typical gap, over that in one that ends with news."""
    return 1 - gauge[TICK_SHARE] * gauge[REPEATS]


@inlined
def is_unchanged(move: float, half_width: float) -> bool:
    return abs(move) < 0.25 * half_width


@inlined
def usual_gap(gauge: Doubles) -> float:
    return gauge[USUAL_GAP] if gauge[USUAL_GAP] > 0 else 1.0


@inlined
def model_gap(gauge: Doubles, active: bool, gap: float, is_news: bool) -> float:
    """The model's time in a gap between two ticks."""
    elapsed = gap * tempo(gauge, active)
    pause = _PAUSE * gauge[USUAL_GAP]
    elapsed = 2 * math.sqrt(elapsed * pause) - pause if active and elapsed > pause > 0 else elapsed
    return gauge[TICK_SHARE] * is_news + (1 - gauge[TICK_SHARE]) * elapsed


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
def _take_tick(gauge: Doubles, move: float, gap: float) -> None:
    """Updates the gauge in place. A NaN move is a step with no observation."""
    gauge[SEEN] += 1
    _follow(gauge, GAP, USUAL_GAP, gap, (_GAP_MEMORY, _LEAST_GAP, _LARGEST_GAP))
    if not math.isnan(move):
        _follow(gauge, SQUARE, USUAL_SQUARE, move * move, (_SQUARE_MEMORY, _LEAST_SQUARE, LARGEST_SQUARE))
        gauge[LEVEL] += move


# The columns of a table of steps. SPAN is the gap on the model's clock, and FROM_ANCHOR is the level before the step.
MOVE, HALF_WIDTH, WALL_GAP, SPAN, FACTOR, FROM_ANCHOR, TEMPO, STEP_LENGTH = range(8)


@kernel
def tabulate(gauge: Doubles, active: bool, moves: Doubles, half_widths: Doubles, gaps: Doubles) -> Doubles:
    """A row for each step, with all that the model needs to know of it. The gauge is carried to the end in place."""
    steps = np.empty((len(moves), STEP_LENGTH))
    for index in range(len(moves)):
        take_step(gauge, active, moves[index], half_widths[index], gaps[index], steps[index])
    return steps


@inlined
def take_step(gauge: Doubles, active: bool, move: float, half_width: float, gap: float, row: Doubles) -> None:
    repeat = gauge[STICKY] > 0 and is_unchanged(move, half_width)
    row[MOVE] = math.nan if repeat else move
    row[HALF_WIDTH] = half_width
    row[WALL_GAP] = gap
    row[SPAN], row[FACTOR] = model_gap(gauge, active, gap, not repeat), variance_factor(gauge, active)
    row[FROM_ANCHOR], row[TEMPO] = gauge[LEVEL], tempo(gauge, active) * news_share(gauge)
    _take_tick(gauge, row[MOVE], gap)
    gauge[REPEATS] += (repeat - gauge[REPEATS]) / _REPEAT_MEMORY
    if not math.isnan(move):
        gauge[LAST_HALF_WIDTH] = half_width
