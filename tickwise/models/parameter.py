"""How a model declares a parameter: its range, its default prior and its unit."""

import math
from dataclasses import dataclass

from tickwise.schema.priors import Prior


@dataclass(frozen=True)
class ModelParameter:
    name: str
    description: str
    prior: Prior
    """The default, on the standardised scale."""
    example: float
    """A plausible value for daily equity returns, in the user's units. Simulation falls back on it."""
    low: float = -math.inf
    high: float = math.inf
    in_return_units: bool = False
    """True if it scales with the returns. Its bounds must then be 0 or infinite."""
    is_variance: bool = False
    """True if it scales with their square."""
    is_log_variance: bool = False
    """True if it is the log of a squared return, and so shifts when the returns scale. It must then be unbounded."""
    is_level: bool = False
    """True if it is in the level's units, and unbounded."""
    log_limit: float = 14.0
    """How far the log of a positive one may go. By default no square of a scale can overflow float32."""
    time_power: float = 0.0
    """The power of seconds in its unit, such as -1 for a rate."""
    may_be_zero: bool = False
    """True if a scale may be fixed at 0."""
    usually: float | None = None
    """The value that it is held at, unless the spec fixes it or gives it a prior."""
    switched_off: bool = False
    """True if an option holds it at 0, whatever else the spec says."""

    @property
    def scales(self) -> bool:
        return self.in_return_units or self.is_level

    @property
    def scale_power(self) -> int:
        return 2 if self.is_variance else int(self.scales)

    def size_at(self, value: float) -> float | None:
        """The size of return that this value stands for, if the parameter is a scale."""
        if self.is_log_variance:
            return math.exp(min(max(value, -1000), 1000) / 2)
        return value if self.in_return_units and self.low == 0 else None
