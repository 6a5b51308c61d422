"""Serves the dashboard. Its files hold no data, so they need no key."""

import asyncio
import functools
import hashlib

from fastapi import APIRouter, HTTPException, Request, Response

from tickwise_service.pages import page_file, served_names

router = APIRouter(include_in_schema=False)

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_HEADERS = {
    # Plotly writes style elements of its own.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@router.get("/")
async def show_dashboard(request: Request) -> Response:
    return await _serve(request, "index.html")


@router.get("/dashboard/{name}")
async def get_dashboard_file(request: Request, name: str) -> Response:
    if name not in served_names():
        raise HTTPException(404)
    return await _serve(request, name)


async def _serve(request: Request, name: str) -> Response:
    headers = _HEADERS | {"ETag": await asyncio.to_thread(_tag_of, name)}
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(page_file(name), headers=headers, media_type=_TYPES[name.rpartition(".")[2]])


@functools.cache
def _tag_of(name: str) -> str:
    return f'"{hashlib.sha256(page_file(name)).hexdigest()[:16]}"'
