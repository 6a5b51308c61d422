"""Streaming Bayesian inference for market data. The names in `__all__` are the library's public surface."""

from typing import TYPE_CHECKING, Any

from tickwise.errors import FitError, InputError, LateTickError, ModelError, SnapshotError, TickwiseError
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.posterior import Duplicate, FitReport, Forecast, Pending, Posterior, SmoothedState

if TYPE_CHECKING:
    from tickwise.stream import Stream

__version__ = "0.1.0"
__all__ = [
    "Diagnostics",
    "Duplicate",
    "FitError",
    "FitReport",
    "Forecast",
    "InputError",
    "LateTickError",
    "ModelError",
    "Pending",
    "Posterior",
    "SmoothedState",
    "SnapshotError",
    "Stream",
    "TickwiseError",
]


def __getattr__(name: str) -> Any:
    # Stream is loaded on first use, so that code which needs only the types does not wait for numba.
    if name == "Stream":
        from tickwise.stream import Stream

        return Stream
    raise AttributeError(f"module 'tickwise' has no attribute {name!r}")
