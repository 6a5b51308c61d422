"""What the store can refuse."""

from tickwise.errors import TickwiseError
from tickwise.schema.validation import shown


class StoreUnavailableError(TickwiseError):
    code = "store_unavailable"


class StoreFullError(StoreUnavailableError):
    code = "store_full"


class StoreLoginError(StoreUnavailableError):
    pass


class UnknownStreamError(TickwiseError):
    code = "unknown_stream"

    def __init__(self, stream_id: str) -> None:
        super().__init__(f"there is no stream {shown(stream_id)}; create it with PUT /v1/streams/{{id}}")


class SpecConflictError(TickwiseError):
    code = "spec_conflict"


class BacklogFullError(TickwiseError):
    code = "backlog_full"


class LeaseLostError(TickwiseError):
    """The stream has another owner now, or was deleted."""

    code = "lease_lost"
