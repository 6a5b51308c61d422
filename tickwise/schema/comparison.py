"""What `tickwise compare` and `tickwise spells` report."""

from tickwise.schema.posterior import Answer
from tickwise.schema.spec import StreamSettings

TIE = 3.0
"""Models within this many nats of the best are as good as it."""


class ModelScore(Answer):
    """Errors are the Monte Carlo standard errors of the mean over the runs; null with one run."""

    model: str
    """As it was asked for."""
    spec: StreamSettings
    parameters: int
    """How many are learnt."""
    log_predictive: float
    """Summed over the scored ticks."""
    log_predictive_error: float | None
    log_predictive_by_run: list[float]
    log_bayes_factor: float
    """Against the best model."""
    log_bayes_factor_error: float | None
    coverage: dict[str, float]
    """Of the central intervals, by their level."""
    warnings: list[str]
    """Of the seed."""
    cumulative_log_predictive: list[float]
    """After each scored tick, as are the next two."""
    sequential_log_bayes_factor: list[float]
    sequential_error: list[float] | None


class Comparison(Answer):
    history: int
    scored: int
    runs: int
    best: str
    recommended: str
    """The one with the fewest parameters among those within 3 nats of the best."""
    models: list[ModelScore]
    seqs: list[int]
    times: list[str | None]


class Spell(Answer):
    """A run of ticks with the same likeliest regime."""

    regime: int
    start: str | None
    end: str | None
    first_seq: int
    last_seq: int
    length: int
    probability: float
    """The regime's, on average over the spell."""
    volatility: float
    """The smoothed one, on average over the spell."""
