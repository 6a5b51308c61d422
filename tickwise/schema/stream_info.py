"""What a service says of a stream."""

from pydantic import Field

from tickwise.schema.posterior import Answer, ParameterFit, Status, left_out_when_null
from tickwise.schema.spec import OriginalSettings, StreamSettings


class FitInfo(Answer):
    """The latest fit that the stream has adopted, and any that is under way. Its figures are null before the seed."""

    running: bool
    """True from when a fit is asked for until it is adopted, or is ready and waits only for a bar to close."""
    queued: bool
    """True while that fit is waiting for a job process."""
    place: int | None = None
    """A queued seed's place among the seeds that wait; 1 is the next. Null until it has one, and beyond 1,000."""
    progress: float
    """The share of the running fit that is done; 1 once a fit is in use and none is running."""
    count: int
    """How many fits have been adopted, the seed included."""
    error: str | None
    """Why the last refit failed, if it did."""
    skipped: int = 0
    """How many due refits have been skipped for want of time, up to the latest attempt."""
    seq: int | None = None
    method: str | None = None
    observations: int | None = None
    tick_size: float | None = None
    chains: int | None = None
    draws: int | None = None
    rhat: float | None = None
    """The worst split R-hat over the parameters."""
    ess: float | None = None
    """The fewest effective draws of any parameter."""
    converged: bool | None = None
    parameters: dict[str, ParameterFit] = Field(default_factory=dict)
    warnings: list[str] = Field(default_factory=list)


class StreamInfo(Answer):
    stream: str
    generation: str
    status: Status
    seq: int
    """The last accepted tick."""
    time: str | None
    """The latest time of any accepted tick."""
    ticks_needed: int | None = left_out_when_null()
    """While warming, how many more ticks the seed needs."""
    reason: str | None = left_out_when_null()
    """Why the stream failed."""
    spec: OriginalSettings
    """Those of the `settings` that every client knows."""
    settings: StreamSettings
    """All of them, with the defaults filled in, and without the history."""
    history_length: int
    fit: FitInfo
