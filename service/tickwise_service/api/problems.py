"""Errors as problem documents (RFC 9457), each with a stable `code`."""

from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from tickwise.errors import InputError, TickwiseError
from tickwise.schema.posterior import Answer
from tickwise.schema.validation import describe
from tickwise_service.api.metrics import REFUSALS

MEDIA_TYPE = "application/problem+json"


class Problem(Answer):
    title: str
    status: int
    code: str
    """Stable, for programs to test."""
    detail: str
    """Names the field or row, and the mend."""


class MalformedError(InputError):
    code = "malformed_json"


class CannotRefitError(TickwiseError):
    code = "cannot_refit"


class StreamFailedError(TickwiseError):
    code = "stream_failed"


class OutOfOrderError(TickwiseError):
    code = "out_of_order"


class NoWorkerError(TickwiseError):
    code = "no_worker"


class UnauthorizedError(TickwiseError):
    code = "unauthorized"


class ReadOnlyKeyError(TickwiseError):
    code = "read_only"


class ForbiddenHostError(TickwiseError):
    code = "forbidden_host"


class ForbiddenOriginError(TickwiseError):
    code = "forbidden_origin"


_STATUSES = {
    "unauthorized": 401,
    "read_only": 403,
    "forbidden_host": 403,
    "forbidden_origin": 403,
    "unknown_stream": 404,
    "unknown_tick": 404,
    "late_tick": 409,
    "spec_conflict": 409,
    "cannot_refit": 409,
    "stream_failed": 409,
    "unreadable_data": 409,
    "too_large": 413,
    "invalid_value": 422,
    "future_tick": 422,
    "ambiguous_file": 422,
    "malformed_json": 422,
    "backlog_full": 429,
    "store_unavailable": 503,
    "store_full": 503,
    "no_worker": 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


def stream_refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries for the errors with these statuses, and for those that any stream route can give."""
    return refusals(*sorted({*statuses, 401, 403, 409, 422, 503}))


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries for the errors with these statuses."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": ", ".join(code for code in _STATUSES if _STATUSES[code] == status), "content": content}
        for status in statuses
    }


def problem(status: int, code: str, detail: str, headers: Any = None) -> Response:
    body = {"title": HTTPStatus(status).phrase, "status": status, "code": code, "detail": detail}
    REFUSALS.labels(code).inc()
    return Response(orjson.dumps(body), status, _HEADERS.get(status, headers), MEDIA_TYPE)


def refusal(error: TickwiseError) -> Response:
    return problem(_STATUSES.get(error.code, 500), error.code, str(error))


def answer_errors_with_problems(app: FastAPI) -> None:
    @app.exception_handler(TickwiseError)
    async def refused(_: Request, error: TickwiseError) -> Response:
        return refusal(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        finding = error.errors()[0]
        return problem(422, InputError.code, describe({**finding, "loc": finding["loc"][1:]}))

    @app.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        code = HTTPStatus(error.status_code).name.lower()
        detail = f"{error.detail}; /docs lists the routes, and a / in a stream's id is written %2F"
        return problem(error.status_code, code, detail, error.headers)

    @app.exception_handler(Exception)
    async def broken(_: Request, error: Exception) -> Response:
        return problem(500, "internal_error", "something went wrong in the service; its log has the details")
