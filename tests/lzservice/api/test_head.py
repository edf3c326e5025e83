"""HEAD answers as GET does, with no body."""

import pytest
from lzservice.config.caps import MAX_SUBSCRIBERS
from support.streams import LEVEL, follow, ok, post, register


@pytest.mark.parametrize(
    "path",
    [
        "/",
        "/docs",
        "/openapi.json",
        "/healthz",
        "/readyz",
        "/nowhere",
        "/v1/systems/none",
        "/v1/afd/verify",
        "{}",
        "{}/enclosure",
        "{}/history?limit=1",
        "{}/history?limit=0",
        "/static-offline-docs/swagger-ui.css",
    ],
)
def test_head_has_the_status_and_headers_of_get(http, new_id, path):
    path = path.format(register(http, new_id(), LEVEL))
    head, get = http.head(path), http.get(path)  # on one connection, which a stray body would spoil
    assert (head.status_code, head.content) == (get.status_code, b"")
    for name in ("content-type", "content-length", "allow"):
        assert head.headers.get(name) == get.headers.get(name)


def test_head_of_an_event_stream_ends_and_holds_no_place(service, http, new_id):
    path = register(http, new_id(), LEVEL)
    for _ in range(MAX_SUBSCRIBERS + 1):
        answer = http.head(f"{path}/events", timeout=30)
        ok(answer)
    assert answer.headers["content-type"].startswith("text/event-stream")
    with follow(http, path) as events:
        assert post(http, path, {"y": 0}) == next(events)[2]
    id = answer.headers["x-request-id"]
    assert [record["level"] for record in service.records() if record.get("request_id") == id] == ["info"]
