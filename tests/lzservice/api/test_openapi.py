"""The specification is current, its examples run, and the service keeps to it."""

import json
import os
import re
import subprocess
import sys

import pytest
from lzservice.schemas import examples
from support.cases import ROOT
from support.servers import Service, clean_environment
from support.streams import ok

PATH = ROOT / "openapi" / "openapi.json"
SPEC = json.loads(PATH.read_text(encoding="utf-8"))


def test_the_file_is_what_the_service_serves(http):
    assert ok(http.get("/openapi.json")) == SPEC, "run python -m lzservice.api.openapi"


def test_check_fails_on_drift(tmp_path):
    drifted = tmp_path / "openapi.json"
    drifted.write_text(PATH.read_text(encoding="utf-8").replace("Enclosure", "Box"), encoding="utf-8")
    result = subprocess.run(
        [sys.executable, "-m", "lzservice.api.openapi", drifted, "--check"], capture_output=True
    )
    assert result.returncode == 1 and b"does not match" in result.stderr


def test_the_documentation_page_needs_no_other_host(http):
    links = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert links and all(link.startswith("/") and http.get(link).status_code == 200 for link in links)


def example_bodies(operation):
    for media_type, content in operation["requestBody"]["content"].items():
        if "example" in content:
            yield media_type, content["example"]
        else:
            name = re.search(r"schemas/(\w+)", json.dumps(content["schema"]))[1]
            for example in SPEC["components"]["schemas"][name]["examples"]:
                yield media_type, json.dumps(example)


def test_every_body_has_an_example_that_runs(http):
    operations = [
        (method, path, operation)
        for path, methods in SPEC["paths"].items()
        for method, operation in methods.items()
        if "requestBody" in operation
    ]
    for method, path, operation in sorted(operations, key=lambda each: each[0] != "put"):
        for media_type, body in example_bodies(operation):
            response = http.request(
                method, path.format(id="tanks"), content=body, headers={"Content-Type": media_type}
            )
            assert response.is_success, (method, path, response.text)


# Requests can match the specification and still be refused, since it cannot relate the sizes of matrices.
# Subscriptions never end, and deletions would leave the other routes nothing to work on.
CONFIGURATION = """
seed = 20260101
[checks]
positive_data_acceptance.enabled = false
[generation]
database = "none"
max-examples = {examples}
[[operations]]
include-path-regex = "/events$"
enabled = false
[[operations]]
include-path-regex = "^/v1/(systems|banks)/[^/]+/"
parameters = {{ "path.id" = "live" }}
[[operations]]
include-method = "DELETE"
parameters = {{ "path.id" = "tanks" }}
"""


@pytest.mark.campaign
def test_schemathesis_finds_nothing(tmp_path):
    """LINEZONO_TEST_FUZZ=N runs N cases a route, and adds the slow phase that walks every boundary."""
    thorough = os.environ.get("LINEZONO_TEST_FUZZ")
    phases = "examples,coverage,fuzzing,stateful" if thorough else "examples,fuzzing,stateful"
    pytest.importorskip("schemathesis")
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION.format(examples=thorough or 10))
    with Service(tmp_path) as service:
        ok(service.http.put("/v1/systems/live", json={**examples.SYSTEM, "on_gap": "bridge"}), 201)
        ok(service.http.put("/v1/banks/live", json=examples.BANK), 201)
        arguments = ["run", PATH, "--url", service.url, "--suppress-health-check", "all", "--phases", phases]
        result = subprocess.run(
            [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", *arguments],
            cwd=tmp_path,
            env=clean_environment(NO_PROXY="127.0.0.1"),
            capture_output=True,
            text=True,
        )
        print(result.stdout[-1500:])
        assert result.returncode == 0, result.stdout[-20000:] + result.stderr
        assert not [record for record in service.records() if record["level"] == "error"]
