"""Two textbook models that read a measure of each bar's variance, both with Hansen's skewed t noise.

They share no code with Tickwise. Each takes returns and measures, and the number of them that it may be fitted to, and
gives the log predictive density of every return.
"""

import math
from collections.abc import Callable, Sequence

import numba
import numpy as np
import pandas as pd
from scipy.optimize import minimize

_FLOOR_SHARE = 0.02
_MONTH = 22
_NOISE_START = [8.0, 0.0]
_NOISE_BOUNDS = [(2.1, 100.0), (-0.9, 0.9)]
_FREE = (None, None)


def candle_measures(candles: pd.DataFrame) -> np.ndarray:
    """For each bar but the first: the squared opening gap, plus Garman and Klass's estimate of the variance."""
    logs = np.log(candles[["open", "high", "low", "close"]])
    gap = logs["open"] - logs["close"].shift()
    within = 0.5 * (logs["high"] - logs["low"]) ** 2 - (2 * math.log(2) - 1) * (logs["close"] - logs["open"]) ** 2
    return (gap**2 + within).to_numpy()[1:]


def floored(measures: np.ndarray) -> np.ndarray:
    """Both models take logs, so none may be zero."""
    return np.maximum(measures, _FLOOR_SHARE * _moving_mean(measures, _MONTH))


def _moving_mean(values: np.ndarray, length: int) -> np.ndarray:
    return pd.Series(values).rolling(length, min_periods=1).mean().to_numpy()


@numba.njit
def skewed_t_scores(residuals: np.ndarray, log_variances: np.ndarray, nu: float, skew: float) -> np.ndarray:
    """Hansen, "Autoregressive Conditional Density Estimation", in his letters."""
    c = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(math.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    b = math.sqrt(1 + 3 * skew**2 - a**2)
    from_mode = b * residuals * np.exp(-log_variances / 2) + a
    sides = 1 + skew * np.sign(from_mode)
    return math.log(b * c) - (nu + 1) / 2 * np.log1p((from_mode / sides) ** 2 / (nu - 2)) - log_variances / 2


def _maximise(scores: Callable[[np.ndarray], np.ndarray], start: Sequence[float], bounds: list) -> np.ndarray:
    """The noise's two parameters are added at the end."""
    found = minimize(
        lambda at: -scores(at).mean(),
        [*start, *_NOISE_START],
        bounds=bounds + _NOISE_BOUNDS,
        method="SLSQP",
        tol=1e-9,
        options={"maxiter": 500},
    )
    return found.x


def log_har(returns: np.ndarray, measures: np.ndarray, fitted: int) -> np.ndarray:
    """After Corsi, "A Simple Approximate Long-Memory Model of Realized Volatility".

    The log variance is linear in the logs of the measure's means over 1, 5 and 22 bars, and in the last fall.
    """
    means = [_moving_mean(measures, length) for length in (1, 5, _MONTH)]
    falls = np.minimum(returns, 0) / np.sqrt(means[-1])
    known = np.column_stack([np.ones(len(returns)), *np.log(means), falls])
    inputs = np.vstack([known[:1], known[:-1]])

    def scores(parameters: np.ndarray, count: int) -> np.ndarray:
        mu, *weights, nu, skew = parameters
        return skewed_t_scores(returns[:count] - mu, np.clip(inputs[:count] @ weights, -20, 20), nu, skew)

    best = _maximise(lambda at: scores(at, fitted)[_MONTH:], [0, 0, 0.1, 0.3, 0.5, 0], [_FREE] * 6)
    return scores(best, len(returns))


def realized_egarch(returns: np.ndarray, measures: np.ndarray, fitted: int) -> np.ndarray:
    """Hansen and Huang, "Exponential GARCH Modeling with Realized Measures of Volatility", by the joint likelihood."""
    logs = np.log(measures)

    def scores(parameters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        residuals = returns[:count] - parameters[0]
        log_variances, errors = _realized_egarch_path(residuals, logs[:count], parameters[1:-2])
        return skewed_t_scores(residuals, log_variances, *parameters[-2:]), errors

    def joint(parameters: np.ndarray) -> np.ndarray:
        """The errors are normal, with their variance concentrated out."""
        of_returns, errors = scores(parameters, fitted)
        return of_returns - 0.5 * np.log(np.mean(errors**2))

    start = [0, 0, 0.97, -0.05, 0.03, 0.2, -0.4, 1, -0.05, 0.1]
    bounds = [_FREE, _FREE, (0, 0.9999), (-1, 1), (-1, 1), (0, 1), _FREE, (0.2, 3), (-1, 1), (-1, 1)]
    return scores(_maximise(joint, start, bounds), len(returns))[0]


@numba.njit
def _realized_egarch_path(
    residuals: np.ndarray, logs: np.ndarray, parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log variances, and the errors of the equation for the measure's `logs`."""
    level, beta, tau1, tau2, gamma, xi, phi, delta1, delta2 = parameters
    log_variances = np.empty(len(residuals))
    errors = np.empty(len(residuals))
    log_variance = level
    for t in range(len(residuals)):
        log_variances[t] = log_variance
        z = residuals[t] * math.exp(-log_variance / 2)
        errors[t] = logs[t] - xi - phi * log_variance - delta1 * z - delta2 * (z * z - 1)
        moved = level + beta * (log_variance - level) + tau1 * z + tau2 * (z * z - 1) + gamma * errors[t]
        log_variance = min(max(moved, -20.0), 20.0)
    return log_variances, errors
