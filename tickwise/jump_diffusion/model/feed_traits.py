"""What a fit finds out about a feed before it samples: its baselines, whether prices repeat, and its clock."""

import math

import numpy as np
from scipy.special import erf

from tickwise.jump_diffusion.model import activity
from tickwise.models.data import Series
from tickwise.numerics.jit import Doubles, kernel

_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 0.97)
# Clocks whose squared forecast errors are this close tie, and the one nearer to tick time wins.
_TIE = 1.005
_FEWEST_TICKS = 100
_EXCESS_REPEATS = 0.15


def fitted_gauge(series: Series, active: bool) -> Doubles:
    """The gauge at the start of a fit's ticks. The usual gap is the fit's unit of time."""
    gauge = activity.new_gauge()
    columns = (series.values, series.half_widths, series.gaps)
    gauge[[activity.GAP, activity.USUAL_GAP, activity.FITTED]] = 1, 1, len(series.values)
    _set_usual_square(gauge, series.values)
    if active and np.isfinite(series.values).sum() >= _FEWEST_TICKS:
        unchanged, natural = _count_unchanged(activity.tabulate(gauge.copy(), True, *columns))
        if unchanged > natural + _EXCESS_REPEATS:
            gauge[[activity.STICKY, activity.REPEATS]] = 1, unchanged
            _set_usual_square(gauge, activity.tabulate(gauge.copy(), True, *columns)[:, activity.MOVE])
        gauge[activity.TICK_SHARE] = _choose_tick_share(activity.tabulate(gauge.copy(), True, *columns))
    return gauge


def _set_usual_square(gauge: Doubles, moves: Doubles) -> None:
    """Cut back as the gauge cuts them, so that its factor averages 1."""
    squares = np.square(moves[np.isfinite(moves)])
    usual = 1.0
    for _ in range(5 if squares.any() else 0):
        usual = float(np.minimum(squares, activity.LARGEST_SQUARE * usual).mean())
    gauge[[activity.SQUARE, activity.USUAL_SQUARE]] = usual


def _count_unchanged(steps: Doubles) -> tuple[float, float]:
    """The share of ticks at the last price, and the share that rounding a normal move would give."""
    moves, half_widths, factors = steps[np.isfinite(steps[:, activity.MOVE])].T[
        [activity.MOVE, activity.HALF_WIDTH, activity.FACTOR]
    ]
    sds = np.sqrt(factors * np.minimum(moves**2, activity.LARGEST_SQUARE).mean()) + 1e-100
    return float(np.mean(np.abs(moves) < 0.25 * half_widths)), float(erf(half_widths / sds / np.sqrt(2)).mean())


def _choose_tick_share(steps: Doubles) -> float:
    """How much of the model's time should pass with each tick, rather than with the wall clock.

    Real prices move when somebody trades, so a burst within a millisecond carries more news than a millisecond should.
    A plain random walk in noise judges each share. If the wall clock is not the likeliest, the choice goes by forecast
    error, since likelihood favours the many tiny moves at the cost of the large ones that matter.
    """
    deviances, errors = np.transpose([_fit_walk(steps, share) for share in _SHARES])
    return 0.0 if deviances.argmin() == 0 else _SHARES[np.flatnonzero(errors <= _TIE * errors.min())[-1]]


def _fit_walk(steps: Doubles, share: float) -> tuple[float, float]:
    # Imported here, since it takes a noticeable share of the service's start-up.
    from scipy.optimize import minimize

    def score(logs: Doubles) -> tuple[float, float]:
        return _score_walk(steps, share, *np.exp(logs.clip(-20, 20)))

    return score(minimize(lambda logs: score(logs)[0], [-1.0, -1.0], method="Nelder-Mead", tol=0.02).x)


@kernel
def _score_walk(steps: Doubles, share: float, diffusion: float, noise: float) -> tuple[float, float]:
    """The deviance and the squared forecast error of a Kalman filter. Neither counts more than 4 sd of a surprise."""
    mean = 0.0
    variance = 1.0
    deviance = 0.0
    error = 0.0
    for t in range(len(steps)):
        factor, move = steps[t, activity.FACTOR], steps[t, activity.MOVE]
        variance += factor * diffusion * (share * (not math.isnan(move)) + (1 - share) * steps[t, activity.SPAN])
        if not math.isnan(move):
            own = factor * noise + steps[t, activity.HALF_WIDTH] ** 2 / 3 + 1e-9
            square = (move - mean) ** 2
            deviance += math.log(variance + own) + min(square / (variance + own), 16)
            error += min(square, 16 * factor)
            mean = (mean - move) * own / (variance + own)
            variance = variance * own / (variance + own)
    return deviance, error
