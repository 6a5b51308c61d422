"""What a user says to create a stream."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, StrictBool, ValidationInfo, field_validator

from tickwise.errors import InputError
from tickwise.schema.priors import Prior
from tickwise.schema.tick import CandleRow, InputKind, Tick
from tickwise.schema.times import parse_duration
from tickwise.schema.validation import NotBoolean, Number, StrictModel, shown

LONGEST_HISTORY = 250_000
LONGEST_STREAM_ID = 128
NO_BAR = "none"


class OriginalSettings(StrictModel):
    """The settings that every version knows. The first clients refuse any other in a stream's `spec`."""

    model: str = "auto"
    """A name from `GET /v1/models`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The options of the model and of its algorithm, such as `{"regimes": 3}`."""
    input: InputKind = "price"
    """`price`: positive, modelled as its log. `level`: any real number. `return`: already differenced."""
    algorithm: str | None = None
    particles: Annotated[int | None, Field(ge=16, le=262_144), NotBoolean] = None
    seed: Annotated[int, Field(ge=0, lt=2**63), NotBoolean] = 0
    fixed: dict[str, Number] = Field(default_factory=dict)
    """Parameters held at a value, in the user's units. With all of them fixed, the stream is live at once."""
    priors: dict[str, Prior] = Field(default_factory=dict)
    """Replaces a parameter's default prior, in the user's units."""
    warmup: Annotated[int, Field(ge=2, le=LONGEST_HISTORY), NotBoolean] = 250
    """The fewest ticks to seed from."""
    refit_every: Annotated[int | None, Field(ge=0, le=10**9), NotBoolean] = None
    """The refit period in ticks; 0 is never."""
    window: Annotated[int | None, Field(ge=10, le=LONGEST_HISTORY), NotBoolean] = None
    """The most ticks that a refit looks back over."""
    quantiles: list[Number] = Field([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99], min_length=1, max_length=99)
    """The levels of the forecast's quantiles."""
    tick_size: Annotated[float | None, Field(ge=0, le=1e100), NotBoolean] = None
    """The price grid. 0 turns it off. By default each fit infers it, where it is coarse enough to matter."""
    interval: str | None = None
    """Filters bars of this length, such as `1m`. `warmup`, `window` and `refit_every` then count bars."""
    on_late: Literal["reject", "accept"] = "reject"
    """A tick older than the last is rejected, or accepted at the last tick's time."""
    keep: Annotated[int, Field(ge=1, le=100_000), NotBoolean] = 1000
    """How many posteriors stay readable."""
    smoothing_memory: Annotated[int, Field(ge=10, le=1500), NotBoolean] = 1500
    """How many ticks or bars are remembered for smoothing."""
    diagnostics_memory: Annotated[int, Field(ge=50, le=5000), NotBoolean] = 500
    """How many forecasts count as recent in the diagnostics, and in the warning of miscalibration."""

    @field_validator("interval")
    @classmethod
    def _check_interval(cls, interval: str | None) -> str | None:
        if interval is not None:
            parse_duration(interval)
        return interval

    @field_validator("quantiles")
    @classmethod
    def _check_quantiles(cls, levels: list[float]) -> list[float]:
        for level in levels:
            if not 1e-6 <= level <= 1 - 1e-6:
                raise ValueError(f"each level must be from 0.000001 to 0.999999, such as 0.05 for 5%; got {level}")
        return sorted(set(levels))


class StreamSettings(OriginalSettings):
    """A spec without its history. A null setting takes the model's default."""

    lockstep: StrictBool = False
    """Holds a live stream's ticks while a due refit runs, so that it always equals its backtest."""
    bar: str | None = None
    """Each tick is one bar of this length, such as `1h`, so one with the last bar's time revises it. By default the
    seed infers it, from times that are regular and never repeat. `none` turns it off."""

    @field_validator("bar")
    @classmethod
    def _check_bar(cls, bar: str | None, info: ValidationInfo) -> str | None:
        if bar in (None, NO_BAR):
            return bar
        try:
            parse_duration(bar)
        except ValueError as error:
            raise ValueError(f'{error}. A week is 7d, and "none" turns it off') from None
        if info.data.get("interval"):
            raise ValueError("says that each tick is a bar, but an interval builds bars from ticks; give one of them")
        return bar

    def original(self) -> OriginalSettings:
        return OriginalSettings(**{name: getattr(self, name) for name in OriginalSettings.model_fields})

    def to_stored(self) -> dict[str, Any]:
        """A later setting is left out at its default, so that a version that does not know it can run the stream."""
        original = set(OriginalSettings.model_fields)
        return self.model_dump(include=original) | self.model_dump(exclude=original, exclude_defaults=True)


class StreamSpec(StreamSettings):
    """The body that creates a stream."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"model": "hmm", "warmup": 5, "history": [100.0, 100.4, 99.8, 100.1, 101.3]},
                {
                    "model": "hmm",
                    "fixed": {"sigma_0": 0.006, "sigma_1": 0.014, "nu_1": 6, "p_0_1": 0.01, "p_1_0": 0.02},
                },
            ]
        }
    )

    history: list[Tick | CandleRow | float | str | None] = Field(default_factory=list)
    """Ticks, or bare values, to seed from. They take `seq` 1 to n."""


def check_stream_id(stream_id: object) -> str:
    if not (isinstance(stream_id, str) and 0 < len(stream_id) <= LONGEST_STREAM_ID and stream_id.isprintable()):
        raise InputError(f"stream: an id is 1 to {LONGEST_STREAM_ID} printable characters; got {shown(stream_id)}")
    return stream_id
