"""The service behind nginx under a path prefix, as docs/operations.md sets it up; and other sites."""

import json
import os
import re
import shutil
from urllib.parse import urljoin

import httpx
import pytest
from lzservice.client import Client
from lzservice.config.settings import load_settings
from lzservice.errors import ServiceError
from support.browser import chromium
from support.docs import blocks
from support.jobs import SCALAR
from support.servers import Process, Service, free_port
from support.streams import LEVEL, follow, ok, post, refused, register

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
HMI = "https://hmi.example"
KEY = {"Authorization": "Bearer writer-61c0"}


class Nginx(Process):
    """It serves the documented block, and at /own/ a page of its own."""

    def __init__(self, folder, service, port, strips=True):
        (block,) = [each.code for each in blocks("docs/operations.md") if each.language == "nginx"]
        block = block.replace("http://127.0.0.1:8000/", service.url + "/" * strips)
        self.url = f"http://127.0.0.1:{port}"
        self.http = httpx.Client(base_url=f"{self.url}/linezono", timeout=60, trust_env=False)
        super().__init__(folder, "nginx", [NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"])
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {} http { access_log off;"
            + "".join(f"{kind}_temp_path {kind};" for kind in kinds)
            + f"server {{ listen 127.0.0.1:{port}; {block}"
            + "location /own/ { default_type text/html; return 200 '<title>HMI</title>'; } } }"
        )

    def is_ready(self):
        return self.http.get("/healthz").is_success


@pytest.fixture(scope="module")
def ports():
    """Those of the proxy that takes the prefix off, and of the one that does not. The first is listed."""
    return free_port(), free_port()


def started(service, folder, **env):
    env = {f"LINEZONO_{name.upper()}": value for name, value in env.items()}
    return Service(folder, service.redis_url, env={"LINEZONO_ROOT_PATH": "/linezono/", **env})


@pytest.fixture(scope="module")
def keyless(service, tmp_path_factory):
    folder = tmp_path_factory.mktemp("keyless")
    with started(
        service, folder, cors_origins="HTTPS://hmi.example:443/", allowed_hosts="plant.example"
    ) as it:
        yield it


@pytest.fixture(scope="module")
def locked(service, ports, tmp_path_factory):
    origins = f"{HMI}, http://127.0.0.1:{ports[0]}"
    with started(
        service, tmp_path_factory.mktemp("locked"), cors_origins=origins, write_keys="writer-61c0"
    ) as it:
        yield it


@pytest.fixture(scope="module")
def proxies(keyless, ports, tmp_path_factory):
    if NGINX is None:
        pytest.skip("nginx is not installed")
    with (
        Nginx(tmp_path_factory.mktemp("nginx"), keyless, ports[0]) as stripping,
        Nginx(tmp_path_factory.mktemp("nginx"), keyless, ports[1], strips=False) as passing,
    ):
        yield stripping, passing


@pytest.fixture(params=[0, 1], ids=["prefix taken off", "prefix left on"])
def proxy(proxies, request):
    return proxies[request.param]


def test_locations_lead_back_through_the_proxy(proxy, new_id):
    for created in (
        proxy.http.put(f"/v1/systems/{new_id()}", json={"model": LEVEL}),
        proxy.http.put(f"/v1/banks/{new_id()}", json={"models": {"a": LEVEL, "b": LEVEL}}),
        proxy.http.post("/v1/afd/jobs", json=SCALAR),
    ):
        assert created.headers["location"].startswith("/linezono/v1/")
        assert ok(proxy.http.get(proxy.url + created.headers["location"]))["id"] == created.json()["id"]


@pytest.mark.parametrize("path", ["/linezono", "/linezono/docs"])
def test_pages_find_their_files(proxy, path):
    page = proxy.http.get(proxy.url + path, follow_redirects=True)
    links = re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)["']""", page.text)
    assert len(links) >= 4
    for link in links:
        assert proxy.http.get(urljoin(str(page.url), link)).status_code == 200, link
    assert ok(proxy.http.get("/openapi.json"))["servers"] == [{"url": "/linezono"}]


def test_events_come_at_once_and_the_client_works(proxy, new_id):
    with Client(f"{proxy.url}/linezono") as client:
        system = client.register(new_id(), LEVEL)
        with follow(proxy.http, f"/v1/systems/{system.id}") as events:
            for k in range(2):
                system.send(y=0)
                assert next(events)[1] == str(k)
    ok(
        proxy.http.put(f"/v1/systems/{new_id()}", content=json.dumps({"model": LEVEL}) + " " * 2**21),
        201,
    )


def test_the_guards_hold_behind_the_proxy(proxy):
    own = {"Host": "plant.example:8443", "Origin": "https://plant.example:8443"}
    ok(proxy.http.get("/v1/systems", headers=own))
    for headers in (
        {"Host": "other.example"},
        {"Origin": "https://other.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        refused(proxy.http.get("/v1/systems", headers=headers), 403)


def test_no_way_of_writing_the_prefix_passes_by_the_key(locked):
    for path in ("/v1/systems", "/metrics"):
        for prefix, status in (
            ("", 401),
            ("/linezono", 401),
            ("/linezono/linezono", 404),
            ("/linezonox", 404),
        ):
            refused(locked.http.get(prefix + path), status)
            assert locked.http.head(prefix + path).status_code == status
        assert locked.http.get(f"/linezono{path}", headers=KEY).status_code == 200


def preflight(service, origin):
    asking = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization"}
    return service.http.options("/v1/systems/a", headers={"Origin": origin, **asking})


def test_only_listed_origins_are_let_in(keyless, locked):
    for service in (keyless, locked):
        assert preflight(service, HMI).headers["access-control-allow-origin"] == HMI
        for origin in ("https://hmi.example.org", "http://hmi.example", "https://hmi.example:444", "null"):
            refused(preflight(service, origin), 403, "LINEZONO_CORS_ORIGINS")
            answer = service.http.get("/v1/systems", headers={"Origin": origin, **KEY})
            assert "access-control-allow-origin" not in answer.headers
            assert answer.status_code == (403 if service is keyless else 200)


def test_a_listed_origin_still_needs_its_key_and_our_host(keyless, locked, new_id):
    page = {"Origin": HMI, "Sec-Fetch-Site": "cross-site"}
    path = register(keyless.http, new_id(), LEVEL)
    answers = (
        keyless.http.post(f"{path}/measurements", json={}, headers=page),
        keyless.http.get(path, headers={**page, "Host": "hmi.example"}),
        locked.http.get(path, headers=page),
    )
    assert [answer.status_code for answer in answers] == [200, 403, 401]
    assert all(answer.headers["access-control-allow-origin"] == HMI for answer in answers)


CALL = """async ([url, model, key]) => {
  const headers = { ...key, "Content-Type": "application/json", "X-Request-ID": "hmi-1" };
  try {
    const answer = await fetch(url, { method: "PUT", headers, body: JSON.stringify({ model }) });
    return [answer.status, answer.headers.get("Location"), answer.headers.get("X-Request-ID")];
  } catch (error) {
    return error.name;
  }
}"""


@pytest.mark.campaign
def test_in_a_browser(proxies, locked, new_id):
    listed, unlisted = proxies
    with chromium() as browser, browser.new_context() as context:
        page, path = context.new_page(), f"/v1/systems/{new_id()}"
        page.set_default_timeout(60_000)
        for site, expected in ((unlisted, "TypeError"), (listed, [201, f"/linezono{path}", "hmi-1"])):
            page.goto(f"{site.url}/own/")
            assert page.evaluate(CALL, [locked.url + path, LEVEL, KEY]) == expected

        asked = []
        page.on("response", lambda response: asked.append((response.url, response.status)))
        post(listed.http, path, {"y": 0})
        with page.expect_response(re.compile("/events")):
            page.goto(f"{listed.url}/linezono/#{path.removeprefix('/v1/')}")
        page.locator("canvas").first.wait_for()
        page.goto(f"{listed.url}/linezono/docs")
        page.get_by_text("/v1/afd/verify").first.wait_for()
    assert all(
        url.startswith(f"{listed.url}/linezono/") and status == 200
        for url, status in asked
        if url[:4] == "http"
    )


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [
        ("CORS_ORIGINS", "*", "with no keys"),
        ("CORS_ORIGINS", "hmi.example", "is no origin"),
        ("CORS_ORIGINS", "https://hmi.example/boilers", "no path"),
        ("CORS_ORIGINS", "https://*.example", "is no origin"),
        ("CORS_ORIGINS", "null", "is no origin"),
        ("ROOT_PATH", "https://plant.example/linezono", "such as /linezono"),
        ("ROOT_PATH", "/a/../b", "such as /linezono"),
        ("ROOT_PATH", "/a'><b", "such as /linezono"),
        ("ROOT_PATH", "/v1", "own paths"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, setting, value, words):
    monkeypatch.setenv(f"LINEZONO_{setting}", value)
    with pytest.raises(ServiceError, match=f"LINEZONO_{setting} is not valid.*{words}"):
        load_settings()


def test_with_keys_every_origin_may_be_listed():
    assert load_settings(cors_origins="*", read_keys="reader").cors_origins == ("*",)
