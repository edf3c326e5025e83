"""Who may ask what.

With keys, everything under ``/v1`` and ``/metrics`` needs one. With none, the service trusts whoever can
reach it, so it must keep out the one stranger who can reach loopback: a web page in the user's browser.
Either way, pages of the origins that the operator has listed may call it.
"""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Iterable

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from lzservice.api.problems import problem
from lzservice.config.settings import Settings

# These POST routes only compute; any other method or route that is not GET or HEAD needs a write key.
_QUESTIONS = re.compile(r"/v1/systems/[^/]+/(bounds|contains|forecast)|/v1/afd/(verify|diagnose)")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d+)?")
_UNLISTED = "Origin is another site; open the service's own address, or add it to LINEZONO_CORS_ORIGINS"


def needs_key(path: str) -> bool:
    """Tell whether a path is closed to those who have no key, when keys are set."""
    return path.startswith(("/v1", "/metrics"))


def _digests(keys: Iterable[SecretStr]) -> list[bytes]:
    return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]


def _among(digest: bytes, digests: list[bytes]) -> bool:
    """Compare with every key, as digests of one length, so that the time tells nothing."""
    return sum(hmac.compare_digest(digest, each) for each in digests) > 0


class CrossOrigin(CORSMiddleware):
    """Middleware that tells browsers which other sites may call the service. `Access` still applies."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        super().__init__(
            app,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            allow_private_network=True,
            expose_headers=["Allow", "Location", "Retry-After", "WWW-Authenticate", "X-Request-ID"],
        )

    def preflight_response(self, request_headers: Headers) -> Response:
        """Answer a browser's question, and refuse with a problem document."""
        if not self.is_allowed_origin(request_headers["origin"]):
            return problem(403, _UNLISTED)
        return super().preflight_response(request_headers)


class Access:
    """Middleware that refuses what the settings do not allow."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._read_keys = _digests(settings.read_keys)
        self._write_keys = _digests(settings.write_keys)
        self._hosts = {"localhost", settings.host.lower(), *(host.lower() for host in settings.allowed_hosts)}
        self._origins = {origin.encode() for origin in settings.cors_origins}
        self._any_address = settings.allow_no_keys
        self._check = self._check_key if settings.has_keys else self._check_browser

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._check(scope, dict(scope["headers"])) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _check_key(self, scope: Scope, headers: dict[bytes, bytes]) -> Response | None:
        method, path = scope["method"], scope["path"]
        if not needs_key(path):
            return None
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        digest = hashlib.sha256(key.strip()).digest()
        may_write, may_read = _among(digest, self._write_keys), _among(digest, self._read_keys)
        if scheme.lower() != b"bearer" or not (may_write or may_read):
            detail = "The key is missing or wrong; send the header Authorization: Bearer KEY"
            return problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
        if may_write or method in ("GET", "HEAD") or (method == "POST" and _QUESTIONS.fullmatch(path)):
            return None
        return problem(403, "This key may only read; use a write key")

    def _check_browser(self, scope: Scope, headers: dict[bytes, bytes]) -> Response | None:
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not self._is_ours(host):
            return problem(
                403, "Host is not a name of this service; set keys, or add it to LINEZONO_ALLOWED_HOSTS"
            )
        if (origin := headers.get(b"origin")) in self._origins:
            return None
        foreign = origin is not None and origin.decode("latin-1").lower().partition("://")[2] != host
        # Images and scripts carry no Origin. A link to the dashboard from another site is harmless.
        embedded = headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site") and needs_key(
            scope["path"]
        )
        if foreign or embedded:
            return problem(403, _UNLISTED)
        return None

    def _is_ours(self, host: str) -> bool:
        match = _HOST.fullmatch(host)
        if match is None:
            return False
        name = match[1] or match[2]
        if name in self._hosts:
            return True
        try:  # an address, unlike a name, cannot be pointed at us by someone else's DNS
            return ipaddress.ip_address(name).is_loopback or self._any_address
        except ValueError:
            return False
