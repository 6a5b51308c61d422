"""How well a stream's forecasts have held. A p-value near 0 speaks against them, and is null with too few ticks."""

from tickwise.schema.posterior import Answer


class Verdict(Answer):
    statistic: float | None
    p_value: float | None


class Breaches(Answer):
    breaches: int
    expected: float
    rate: float | None
    kupiec: Verdict
    """Of the rate."""
    christoffersen: Verdict
    """Of whether a breach makes the next tick's likelier."""
    conditional_coverage: Verdict
    """Of both together."""


class Correlations(Answer):
    lags: list[float]
    """From lag 1. Empty with too few ticks."""
    ljung_box: Verdict


class Autocorrelation(Answer):
    """A residual is the normal score of a PIT."""

    residuals: Correlations
    squares: Correlations


class Evidence(Answer):
    log_evidence: float
    """The sum of `log_predictive`."""
    mean_log_predictive: float | None


class Calibration(Answer):
    observations: int
    coverage: dict[str, float | None]
    """The share of returns within each central interval."""
    pit_histogram: list[int]
    """Counts in ten equal bins."""
    pit_uniformity: Verdict
    value_at_risk: dict[str, Breaches]
    short_value_at_risk: dict[str, Breaches]
    autocorrelation: Autocorrelation
    evidence: Evidence


class Diagnostics(Calibration):
    """Over every tick that has been scored."""

    stream: str
    seq: int
    recent: Calibration
    """Over the last `diagnostics_memory`."""
    warnings: list[str]
