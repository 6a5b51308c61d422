"""One stream of a running service, over HTTP."""

import time
from typing import Any
from urllib.parse import quote

import httpx

from tickwise.errors import InputError, TickwiseError

_ATTEMPTS = 8


class RemoteStream:
    def __init__(self, url: str, stream_id: str, key: str | None) -> None:
        # Dots are encoded too, or the id ".." would be read as a step up the path.
        self._url, self._path = url, f"{url.rstrip('/')}/v1/streams/{quote(stream_id, safe='').replace('.', '%2E')}"
        if key and not (key.isascii() and key.isprintable() and key == key.strip()):
            raise InputError("--api-key: must be ASCII characters with no spaces")
        self._client = httpx.Client(timeout=120, headers={"Authorization": f"Bearer {key}"} if key else {})
        self._reached = False

    def info(self) -> dict[str, Any] | None:
        """None if there is no such stream."""
        response = self._request("GET", "")
        return None if response.status_code == 404 else self._result(response)

    def existing_info(self) -> dict[str, Any]:
        return self._result(self._request("GET", ""))

    def create(self, spec: dict[str, Any]) -> dict[str, Any]:
        return self._result(self._request("PUT", "", spec))

    def send(self, ticks: list[dict[str, Any]]) -> Any:
        """The ticks must have ids, since the request may be repeated."""
        return self._result(self._request("POST", "/ticks", ticks))

    def _request(self, method: str, route: str, body: Any = None) -> httpx.Response:
        for attempt in range(_ATTEMPTS):
            try:
                response = self._client.request(method, self._path + route, json=body)
            except (httpx.InvalidURL, httpx.UnsupportedProtocol):
                raise InputError(f"--url: must be like http://127.0.0.1:8000; got {self._url!r}") from None
            except httpx.TransportError as error:
                reason = str(error) or type(error).__name__
                if not self._reached:
                    raise InputError(
                        f"--url: no service at {self._url} ({reason}); is tickwise serve running?"
                    ) from None
            else:
                self._reached, reason = True, f"status {response.status_code}"
                if response.status_code not in (429, 503):
                    return response
                if "problem+json" in response.headers.get("content-type", ""):
                    reason = response.json()["detail"]
            time.sleep(min(0.25 * 2**attempt, 5))
        raise TickwiseError(f"the service at {self._url} stopped answering ({reason}); run the command again to go on")

    def _result(self, response: httpx.Response) -> Any:
        if "json" not in response.headers.get("content-type", ""):
            raise InputError(f"--url: {self._url} does not answer like Tickwise (status {response.status_code})")
        if response.is_success:
            return response.json()
        if response.status_code == 401:
            raise InputError("the service wants a key that it knows; set TICKWISE_API_KEY")
        refusal = InputError if response.is_client_error else TickwiseError
        raise refusal(f"the service refused: {response.json().get('detail')}")
