"""The dashboard: static files that talk to the public API, and so need no key themselves."""

from pathlib import Path

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

_ASSETS = Path(__file__).parent / "assets"
# Not from `mimetypes`, which follows the host's registry and may call a script plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def mount(app: FastAPI) -> None:
    """Serve the dashboard at `/`, and its files under `/assets`."""
    files = {
        path.relative_to(_ASSETS).as_posix(): (path.read_bytes(), _TYPES[path.suffix])
        for path in _ASSETS.rglob("*")
        if path.suffix in _TYPES
    }

    async def serve(request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in files:
            raise HTTPException(404)
        content, media_type = files[name]
        return Response(content, media_type=media_type, headers=_HEADERS)

    for path in ("/", "/assets/{name:path}"):
        app.add_route(path, serve, methods=["GET"], include_in_schema=False)
