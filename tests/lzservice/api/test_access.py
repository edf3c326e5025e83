"""Keys, and the browser guards that stand in for them."""

import pytest
from support.servers import Service, run_linezono
from support.streams import LEVEL, ok, refused, register

READ, WRITE, SECOND = "reader-5f1c9e7a", "writer-83b2d4c6", "writer-0a9e77d1"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def locked(service, tmp_path_factory):
    keys = {
        "LINEZONO_READ_KEYS": READ,
        "LINEZONO_WRITE_KEYS": f"{WRITE}, {SECOND}",
        "LINEZONO_LOG_LEVEL": "debug",
    }
    with Service(tmp_path_factory.mktemp("locked"), service.redis_url, env=keys) as running:
        yield running


def operations(http):
    for path, methods in ok(http.get("/openapi.json"))["paths"].items():
        if path not in ("/healthz", "/readyz"):
            yield from ((method.upper(), path.replace("{", "").replace("}", "")) for method in methods)


def test_every_route_needs_a_key(locked):
    wrong = [{}, bearer("guess"), bearer(WRITE[:-1]), {"Authorization": "Bearer"}, {"Authorization": WRITE}]
    for method, path in operations(locked.http):
        for headers in wrong:
            response = locked.http.request(method, path, headers=headers)
            refused(response, 401, "Authorization: Bearer")
            assert response.headers["www-authenticate"] == "Bearer"


def test_a_read_key_asks_but_never_changes(locked):
    questions = ("/bounds", "/contains", "/forecast", "/verify", "/diagnose")
    for method, path in operations(locked.http):
        status = locked.http.request(method, path, headers=bearer(READ)).status_code
        assert (status == 403) == (method != "GET" and not path.endswith(questions)), (method, path)
        assert status != 401
    refused(locked.http.put("/v1/systems/bounds", json={"model": LEVEL}, headers=bearer(READ)), 403)


def test_write_keys_write_and_read_from_anywhere(locked, new_id):
    path = f"/v1/systems/{new_id()}"
    ok(locked.http.put(path, json={"model": LEVEL}, headers=bearer(WRITE)), 201)
    ok(
        locked.http.get(
            path, headers={**bearer(SECOND), "Host": "plant.example", "Origin": "https://plant.example"}
        )
    )


def test_probes_and_pages_are_open(locked):
    for path in ("/healthz", "/readyz", "/docs", "/openapi.json", "/"):
        assert locked.http.get(path).status_code == 200


def test_keys_are_never_logged(locked):
    for key in (READ, WRITE, "wrong-1234567"):
        locked.http.get("/v1/systems", headers=bearer(key))
        locked.http.get("/v1/systems", params={"key": key})
    locked.http.get("/healthz")
    text = locked.log() + locked.http.get("/metrics", headers=bearer(READ)).text
    assert '"status":401' in text
    assert not any(key in text for key in (READ, WRITE, SECOND, "wrong-1234567"))


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "other.example"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "127.0.0.1.other.example:8000"},
        {"Host": "192.0.2.1"},
    ],
)
def test_with_no_keys_foreign_pages_are_refused(http, new_id, headers):
    path = register(http, new_id(), LEVEL)
    refused(http.get(path, headers=headers), 403)
    refused(http.post(f"{path}/measurements", json={}, headers=headers), 403)
    assert ok(http.get(f"{path}/enclosure"))["k"] is None


@pytest.mark.parametrize("host", ["localhost:8000", "LOCALHOST", "127.0.0.1:9", "[::1]:8000"])
def test_with_no_keys_our_own_pages_are_served(http, host):
    ok(
        http.get(
            "/v1/systems", headers={"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        )
    )


def test_the_operator_can_name_further_hosts(service, tmp_path):
    env = {"LINEZONO_ALLOWED_HOSTS": "plant.example"}
    with Service(tmp_path, service.redis_url, env=env, args=["--allow-no-keys"]) as running:
        for host, status in [("plant.example:8000", 200), ("192.0.2.1", 200), ("other.example", 403)]:
            assert running.http.get("/healthz", headers={"Host": host}).status_code == status


def test_with_no_keys_only_loopback_is_served(tmp_path):
    result = run_linezono("serve", "--host", "0.0.0.0", "--port", 0, cwd=tmp_path, timeout=60)
    assert result.returncode == 2
    assert "LINEZONO_WRITE_KEYS" in result.stderr and "--allow-no-keys" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_list_of_no_keys_is_an_error_not_an_open_door(tmp_path):
    result = run_linezono("serve", "--port", 0, env={"LINEZONO_WRITE_KEYS": " , "}, cwd=tmp_path, timeout=60)
    assert result.returncode == 2 and "LINEZONO_WRITE_KEYS is not valid" in result.stderr
