"""Requests, and when it is safe to send one again."""

import json
import math
import random
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any
from urllib.parse import quote

import httpx

from lzservice.client.errors import ClientError, Refused, Unavailable

_TRY_AGAIN = frozenset({429, 502, 503, 504})
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class Patience:
    """Pauses between attempts, for longer each time, until `seconds` have passed since the first failure."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline: float | None = None
        self._pause = 0.05

    def wait(self, cause: str, at_least: float = 0.0) -> None:
        """Pause, or raise Unavailable if the time is up."""
        if self._deadline is None:
            self._deadline = time.monotonic() + self._seconds
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise Unavailable(cause)
        time.sleep(min(left, max(at_least, self._pause * random.uniform(0.5, 1))))
        self._pause = min(2 * self._pause, 2.0)


class Connection:
    """One service, with its key and the rules for retries."""

    def __init__(self, url: str, key: str | None, timeout: float, retry_for: float) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise ClientError("the url is not an address such as http://127.0.0.1:8000")
        key = key.strip() if key else None
        if key and not (key.isascii() and key.isprintable()):
            raise ClientError("the key holds characters that no key has; copy it again")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._http = httpx.Client(base_url=address, headers=headers, timeout=timeout)
        self._address = f"{address.scheme}://{address.netloc.decode()}"
        self._retry_for = retry_for

    def close(self) -> None:
        self._http.close()

    def request(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        params: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        repeatable: bool = True,
    ) -> Any:
        """Return the answer's JSON. What is not `repeatable` is retried only if it had no effect."""
        request = self._http.build_request(
            method,
            path,
            content=None if body is None else _encode(body),
            params=_given(params or {}),
            headers={**(headers or {}), **({} if body is None else {"Content-Type": "application/json"})},
        )
        patience = Patience(self._retry_for)
        in_doubt = False
        while True:
            try:
                response = self._http.send(request)
            except httpx.TransportError as error:
                cause, pause, harmless = self._unreachable(error), 0.0, isinstance(error, _NEVER_SENT)
            else:
                if response.status_code == 204 or (
                    in_doubt and (method, response.status_code) == ("DELETE", 404)
                ):
                    return None
                if response.is_success:
                    return self._json(response)
                cause, pause = self._refusal(response)
                harmless = response.status_code == 429
            in_doubt = in_doubt or not harmless
            if in_doubt and not repeatable:
                raise Unavailable(f"{cause}; the request may or may not have taken effect")
            patience.wait(cause, pause)

    def pages(self, path: str, field: str, **query: Any) -> Iterator[Any]:
        """Yield the items of a paged list."""
        after = None
        while True:
            page = self.request("GET", path, params={**query, "after": after})
            yield from page[field]
            if (after := page["next"]) is None:
                return

    def events(self, path: str, start: int | None) -> Iterator[Any]:
        """Yield the data of server-sent events, resuming after the last one seen, until `deleted`."""
        headers: dict[str, str] = {}
        patience = Patience(self._retry_for)
        while True:
            params = _given({"from": None if headers else start})
            try:
                with self._http.stream("GET", path, params=params, headers=headers, timeout=60) as response:
                    if response.is_success:
                        patience = Patience(self._retry_for)
                        for event in _events(response):
                            if event.get("event") == "deleted":
                                return
                            if "id" in event:
                                headers["Last-Event-ID"] = event["id"]
                            yield json.loads(event["data"])
                        cause, pause = f"{self._address} ended the event stream", 0.25
                    else:
                        response.read()
                        cause, pause = self._refusal(response)
            except httpx.TransportError as error:
                cause, pause = self._unreachable(error), 0.0
            patience.wait(cause, pause)

    def _unreachable(self, error: httpx.TransportError) -> str:
        return f"no answer from {self._address} ({error or type(error).__name__}); is the service running?"

    def _json(self, response: httpx.Response) -> Any:
        try:
            return response.json()
        except ValueError:
            raise ClientError(f"{self._address} did not answer in JSON; is it a linezono service?") from None

    def _refusal(self, response: httpx.Response) -> tuple[str, float]:
        """Return the cause and the pause that the service asks for, or raise if trying again is useless."""
        try:
            problem = response.json()
        except ValueError:
            problem = None
        if not isinstance(problem, dict) or "detail" not in problem:
            problem = {"detail": f"{self._address} answered {response.reason_phrase}"}
        refused = Refused(response.status_code, problem)
        if response.status_code in _TRY_AGAIN:
            pause = response.headers.get("Retry-After", "")
            return str(refused), float(pause) if pause.isdecimal() else 0.0
        raise Unavailable(str(refused)) if response.is_server_error else refused


def segment(identifier: str) -> str:
    """Return an id as one segment of a path, whatever it holds."""
    if not identifier.strip("."):
        raise ClientError(f"{identifier!r} is not an id; use letters, digits, '_', '.', ':' and '-'")
    return quote(identifier, safe=":")


def _given(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _events(response: httpx.Response) -> Iterator[dict[str, str]]:
    # Split bytes, since iter_lines also breaks at Unicode's line separators, which names may hold.
    pending = b""
    event: dict[str, str] = {}
    for chunk in response.iter_bytes():
        *lines, pending = (pending + chunk).split(b"\n")
        for line in lines:
            name, _, value = line.decode().rstrip("\r").partition(":")
            if name:
                event[name] = value.removeprefix(" ")
            elif not line.strip():
                if "data" in event or "event" in event:
                    yield event
                event = {}


def _encode(body: Any) -> bytes:
    return json.dumps(_plain(body, "body"), separators=(",", ":")).encode()


def _plain(value: Any, field: str) -> Any:
    """Turn arrays, models and sets into JSON data, with null for NaN and for an infinite bound."""
    if isinstance(value, float):
        if math.isinf(value) and field not in ("lower", "upper"):
            raise ClientError(f"{field} holds an infinity; give a finite number, or NaN for not known")
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        bound = field in ("lower", "upper")
        return {name: _plain(item, field if bound else name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, field) for item in value]
    if isinstance(value, datetime):
        return value.isoformat()
    for conversion in ("to_dict", "tolist"):  # in this order, a pandas row keeps its names
        if hasattr(value, conversion):
            return _plain(getattr(value, conversion)(), field)
    return value
