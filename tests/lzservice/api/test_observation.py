"""Request ids, logs and metrics."""

import httpx
from prometheus_client.parser import text_string_to_metric_families
from support.servers import Service, wait_until
from support.streams import LEVEL, post, post_batch, register


def measure(http, name, **labels):
    families = text_string_to_metric_families(http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def test_each_request_is_logged_under_its_id(service, http):
    given = http.get("/v1/systems/a%0Afake", headers={"X-Request-ID": "trace-1"})
    made = http.get("/v1/systems", headers={"X-Request-ID": 'not "usable"'})
    assert given.headers["x-request-id"] == "trace-1"
    assert made.headers["x-request-id"].isalnum()

    for response, path in [(given, "/v1/systems/a\nfake"), (made, "/v1/systems")]:
        id = response.headers["x-request-id"]
        (record,) = wait_until(lambda id=id: [r for r in service.records() if r.get("request_id") == id])
        assert (record["method"], record["path"], record["status"]) == ("GET", path, response.status_code)
        assert record["level"] == "info" and record["ms"] > 0


def test_metrics_count_samples_alarms_and_requests(http, new_id):
    route = {"route": "/v1/systems/{id}/measurements/batch", "status": "200"}

    def counts():
        stream = [measure(http, f"linezono_{name}_total", kind="systems") for name in ("samples", "alarms")]
        return [*stream, measure(http, "linezono_request_duration_seconds_count", **route)]

    id, before = new_id(), counts()
    path = register(http, id, LEVEL)
    for _ in range(2):
        post_batch(http, path, [{"k": 0, "y": 0}, {"y": 0}, {"y": 50}])
    assert [after - start for after, start in zip(counts(), before, strict=True)] == [3, 1, 2]
    assert all(
        line.startswith("linezono_attention") for line in http.get("/metrics").iter_lines() if id in line
    )


def test_metrics_are_summed_over_the_processes(service, tmp_path, new_id):
    with Service(tmp_path, service.redis_url, args=["--workers", 2]) as running:
        path = register(running.http, new_id(), LEVEL)
        sent = 0

        def both_have_served():
            nonlocal sent
            with httpx.Client(base_url=running.url, trust_env=False, timeout=60) as connection:
                post(connection, path, {})
            sent += 1
            return len({r["pid"] for r in running.records() if r.get("method") == "POST"}) == 2

        wait_until(both_have_served)
        assert measure(running.http, "linezono_samples_total") == sent
