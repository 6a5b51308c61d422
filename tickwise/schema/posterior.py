"""What a stream answers. Returns and parameters are in the user's units: 0.01 is 1% for prices."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from tickwise.schema.flags import flags_of

Status = Literal["warming", "seeding", "live", "failed"]
ByLevel = dict[str, float]


def left_out_when_null() -> Any:
    return Field(default=None, exclude_if=lambda value: value is None)


class Answer(BaseModel):
    """In Python, the JSON key `return` is the attribute `return_`."""

    model_config = ConfigDict(serialize_by_alias=True, use_attribute_docstrings=True)


class Summary(Answer):
    mean: float
    sd: float
    q05: float
    q50: float
    q95: float


class Jump(Answer):
    time: str
    kind: Literal["value", "trend", "joint"]
    """The likeliest kind."""
    probability: float
    size: float
    """The change in value, as a return."""
    trend_size: float
    """The change in trend, as a return per second."""


def _summary_if_it_is_one(value: Any) -> Any:
    return Summary(**value) if isinstance(value, dict) and value.keys() == Summary.model_fields.keys() else value


class State(Answer):
    """The market's hidden state, given the ticks so far. A model leaves out the keys that it has no use for."""

    # A model may add keys of its own.
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[Any, AfterValidator(_summary_if_it_is_one)]] = Field(init=False)

    regimes: list[float] | None = left_out_when_null()
    """The probability of each regime, calmest first."""
    volatility: Summary | None = left_out_when_null()
    """The standard deviation of this step's return."""
    value: Summary | None = left_out_when_null()
    """The fair value under the noise, in price units."""
    trend: Summary | None = left_out_when_null()
    """A return per second."""
    jump_probability: float | None = left_out_when_null()
    """Of a jump of any kind in the latest gap."""
    outlier_probability: float | None = left_out_when_null()
    """That the latest tick is a bad print."""
    regime_age: Summary | None = left_out_when_null()
    """How many steps the present regime has run, this one included."""
    regime_remaining: Summary | None = left_out_when_null()
    """How many more it will run."""
    jumps: list[Jump] | None = left_out_when_null()
    """The recent jumps, oldest first, revised as later ticks come in."""
    hidden: dict[str, Summary] | None = left_out_when_null()
    """The state of a user's own model, by the names that it gives."""


class SmoothedState(Answer):
    """The state at an earlier tick, given all the ticks so far."""

    seq: int
    """With an `interval`, the tick that closed the bar."""
    time: str | None
    state: State


class ReturnForecast(Answer):
    mean: float
    sd: float
    quantiles: ByLevel


class PriceForecast(Answer):
    quantiles: ByLevel


class Risk(Answer):
    value_at_risk: ByLevel
    """The loss, as a positive return, that is exceeded with the key's probability."""
    expected_shortfall: ByLevel
    """The mean loss when it is."""


class Forecast(Risk):
    regimes: list[float] | None = left_out_when_null()
    return_: ReturnForecast = Field(alias="return")
    price: PriceForecast | None = left_out_when_null()
    """Left out with `input: return`."""
    prob_up: float
    prob_down: float
    """On a price grid, the rest is the probability of no change."""
    short: Risk
    """The risk of a short position."""


class Member(Answer):
    weight: float
    """Its share of this forecast."""
    log_evidence: float
    """The sum of its own log predictive densities."""


class Health(Answer):
    ess: float
    """The effective sample size of the particles."""
    particles: int
    fit_seq: int
    """The last tick of the fit that this population comes from."""
    warnings: list[str]
    flags: list[str] = Field(default_factory=lambda health: flags_of(health.get("warnings", ())))
    """A stable code for each of the warnings, in their order, such as `not_converged` or `bad_candle`."""


class Posterior(Answer):
    stream: str
    generation: str
    """New each time the stream is created."""
    seq: int
    status: Literal["live"]
    stepped: bool | None = left_out_when_null()
    """With an `interval`, or for a tick that says `closed`: false if it closed no bar, and so repeats the latest
    posterior."""
    revises: int | None = left_out_when_null()
    """If this tick revised the last bar, the seq of that bar's first version."""
    corrects: int | None = left_out_when_null()
    """If this is the answer to a correction, the seq of the tick that it corrected."""
    time: str | None
    price: float | None
    return_: float | None = Field(alias="return")
    log_predictive: float | None
    """The log density of this return, given the earlier ticks only."""
    pit: float | None
    """The predictive distribution function at this return, randomised within a price-grid cell."""
    state: State
    parameters: dict[str, Summary]
    forecast: Forecast
    """The next tick."""
    models: dict[str, Member] | None = left_out_when_null()
    """An ensemble's members."""
    health: Health


class Pending(Answer):
    """The tick is logged, but there is no posterior yet."""

    stream: str
    seq: int
    status: Status
    ticks_needed: int | None = left_out_when_null()
    """While warming, how many more ticks the seed needs. With an interval it counts bars."""
    reason: str | None = left_out_when_null()
    """Why the stream failed."""


class Duplicate(Answer):
    """The tick was applied before, and its posterior is not kept."""

    stream: str
    seq: int
    duplicate: Literal[True] = True


class ParameterFit(Summary):
    rhat: float | None
    """Rank-normalised split R-hat; null for a fixed parameter."""
    ess: float | None
    """Effective draws; null for a fixed parameter."""


class FitReport(Answer):
    """What an offline fit found."""

    model: str
    method: str
    seq: int
    """The last tick that it used."""
    observations: int
    tick_size: float
    """The price grid that it used; 0 for none."""
    chains: int
    draws: int
    rhat: float
    """The worst over the parameters."""
    ess: float
    """The fewest effective draws of any parameter."""
    converged: bool
    parameters: dict[str, ParameterFit]
    jumps: list[Jump] | None = left_out_when_null()
    """The posterior of the jumps in the fitted ticks."""
    warnings: list[str]


class ParameterEstimate(Answer):
    """Its summary is that of the normal approximation. All but the estimate is null if it has no standard error."""

    estimate: float
    standard_error: float | None
    mean: float
    sd: float | None
    q05: float | None
    q50: float
    q95: float | None
    rhat: None = None
    ess: None = None


class EstimateReport(Answer):
    """What maximum likelihood found."""

    model: str
    method: Literal["em"] = "em"
    observations: int
    tick_size: float
    iterations: int
    converged: bool
    log_likelihood: float
    aic: float
    bic: float
    mse: float
    """With `mae` and `mape`: the error of the one-step forecast of the variance, against the squared return."""
    mae: float
    mape: float | None
    parameters: dict[str, ParameterEstimate]
    warnings: list[str]
