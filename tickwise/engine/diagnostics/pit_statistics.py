"""Counts and sums over any number of PITs, in a fixed size, and the tests that they allow.

The tests of breaches are from Kupiec, "Techniques for Verifying the Accuracy of Risk Measurement Models", and
Christoffersen, "Evaluating Interval Forecasts".
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, xlogy

from tickwise.numerics.jit import Doubles

LAGS = 10
_COVERAGES = (0.5, 0.6, 0.8, 0.9, 0.98)
_RISKS = (0.01, 0.05)
_BINS = 10
_FEWEST = 2 * LAGS


class PitStatistics(NamedTuple):
    """Every field adds up over stretches of ticks."""

    percentiles: Doubles
    """Counts of PITs in a hundred bins."""
    pairs: Doubles
    """By side and level, then by whether the tick before was a breach, and whether this one was."""
    sums: Doubles
    """Of the residuals, and of their squares less 1."""
    products: Doubles
    """Of the same with themselves, by lag from 0."""
    evidence: Doubles

    @classmethod
    def of(cls, scores: Doubles, before: int = 0) -> "PitStatistics":
        """A score is a row of PIT and log density. The first `before` are counted elsewhere, and serve only as lags."""
        pits = scores[:, 0]
        own = slice(before, None)
        percentiles = np.bincount(np.minimum(pits[own] * 100, 99).astype(int), minlength=100)
        breaches = np.array([pits < level for level in _RISKS] + [pits >= 1 - level for level in _RISKS])
        codes = (2 * breaches[:, :-1] + breaches[:, 1:])[:, max(before - 1, 0) :]
        pairs = np.array([np.bincount(row, minlength=4) for row in codes])
        # The clip keeps one wild tick from swamping years of squares.
        residuals = ndtri(np.clip(pits, 1e-6, 1 - 1e-6))
        series = np.zeros((2, LAGS + len(pits)))
        series[:, LAGS:] = residuals, residuals**2 - 1
        now = series[:, LAGS + before :]
        products = [
            (now * series[:, LAGS + before - lag : series.shape[1] - lag]).sum(axis=1) for lag in range(LAGS + 1)
        ]
        return cls(
            percentiles.astype(float), 1.0 * pairs, now.sum(axis=1), np.transpose(products), scores[own, 1:].sum(axis=0)
        )

    def plus(self, other: "PitStatistics") -> "PitStatistics":
        return PitStatistics._make(map(np.add, self, other))

    def describe(self) -> dict[str, Any]:
        """As `Calibration` has it."""
        count = int(self.percentiles.sum())
        evidence = float(self.evidence[0])
        histogram = self.percentiles.reshape(_BINS, -1).sum(axis=1)
        each = count / _BINS
        sides = {"value_at_risk": self.percentiles, "short_value_at_risk": self.percentiles[::-1]}
        risks = {
            key: {f"{level:g}": _breaches(counts, level, pairs) for level, pairs in zip(_RISKS, own, strict=True)}
            for (key, counts), own in zip(sides.items(), self.pairs.reshape(2, -1, 2, 2), strict=True)
        }
        return {
            "observations": count,
            "coverage": {f"{level:g}": self._within(level) / count if count else None for level in _COVERAGES},
            "pit_histogram": histogram.astype(int).tolist(),
            "pit_uniformity": _verdict(np.square(histogram - each).sum() / max(each, 1e-9), _BINS - 1, count),
            **risks,
            "autocorrelation": {
                name: self._correlations(row, count) for row, name in enumerate(("residuals", "squares"))
            },
            "evidence": {"log_evidence": evidence, "mean_log_predictive": evidence / count if count else None},
        }

    def _within(self, level: float) -> float:
        edge = round(50 * (1 - level))
        return float(self.percentiles[edge:-edge].sum())

    def _correlations(self, row: int, count: int) -> dict[str, Any]:
        lags = np.arange(LAGS + 1)
        covariances = self.products[row] - (count - lags) * (self.sums[row] / max(count, 1)) ** 2
        if count < _FEWEST or covariances[0] < 1e-9 * count:
            return {"lags": [], "ljung_box": _verdict(0.0, LAGS, 0)}
        found = np.clip(covariances[1:] / covariances[0], -1, 1)
        statistic = count * (count + 2) * (found**2 / (count - lags[1:])).sum()
        return {"lags": found.tolist(), "ljung_box": _verdict(statistic, LAGS, count)}


def _verdict(statistic: float, freedom: int, count: int) -> dict[str, float | None]:
    if count < _FEWEST:
        return {"statistic": None, "p_value": None}
    return {"statistic": max(float(statistic), 0.0), "p_value": float(chdtrc(freedom, max(statistic, 0.0)))}


def _best_log_likelihood(counts: Doubles) -> float:
    """Each row has its own probabilities."""
    return float(xlogy(counts, counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1)).sum())


def _breaches(percentiles: Doubles, level: float, pairs: Doubles) -> dict[str, Any]:
    count, hits = int(percentiles.sum()), int(percentiles[: round(100 * level)].sum())
    counts = np.array([count - hits, hits], np.float64)
    rate = 2 * (_best_log_likelihood(counts) - float(xlogy(counts, [1 - level, level]).sum()))
    clustering = 2 * (_best_log_likelihood(pairs) - _best_log_likelihood(pairs.sum(axis=0)))
    return {
        "breaches": hits,
        "expected": level * count,
        "rate": hits / count if count else None,
        "kupiec": _verdict(rate, 1, count),
        "christoffersen": _verdict(clustering, 1, count),
        "conditional_coverage": _verdict(rate + clustering, 2, count),
    }
