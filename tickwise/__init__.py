"""Streaming Bayesian inference for market data. The names in `__all__` are the library's public surface.

`Stream` (`stream.py`) runs a model in this process, and `Client` (`client/`) talks to a service. Both give the types of
`schema/`. Behind `Stream` is `engine/`, which drives `filters/` and `offline/` over `models/`. `store/` is all that
knows Redis. `backtest` (`evaluation/`) runs a stream over a whole series. `tickfiles/` reads files, and
`numerics/` has the vector maths. docs/architecture.md has the whole map.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tickwise.errors import FitError, InputError, LateTickError, ModelError, ServiceError, SnapshotError, TickwiseError
from tickwise.schema.corrections import HeldTick
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.posterior import Duplicate, FitReport, Forecast, Pending, Posterior, SmoothedState
from tickwise.schema.stream_info import StreamInfo

if TYPE_CHECKING:
    from tickwise.client.asynchronous import AsyncClient
    from tickwise.client.blocking import Client
    from tickwise.evaluation.backtest import backtest
    from tickwise.schema.series import to_frame
    from tickwise.stream import Stream
    from tickwise.tickfiles.reader import read_ticks

__version__ = "0.1.0"
__all__ = [
    "AsyncClient",
    "Client",
    "Diagnostics",
    "Duplicate",
    "FitError",
    "FitReport",
    "Forecast",
    "HeldTick",
    "InputError",
    "LateTickError",
    "ModelError",
    "Pending",
    "Posterior",
    "ServiceError",
    "SmoothedState",
    "SnapshotError",
    "Stream",
    "StreamInfo",
    "TickwiseError",
    "backtest",
    "read_ticks",
    "to_frame",
]
# These load on first use, so that a bot does not wait for numba, nor the library for httpx.
_LAZY = {
    "AsyncClient": "client.asynchronous",
    "Client": "client.blocking",
    "Stream": "stream",
    "backtest": "evaluation.backtest",
    "read_ticks": "tickfiles.reader",
    "to_frame": "schema.series",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(f"tickwise.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'tickwise' has no attribute {name!r}")
