"""The pages on files, commands, clients and the battery pack do what they say."""

import pytest
from support.docs import run_page
from support.servers import Service


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A service for these pages alone, since they choose their own ids."""
    with Service(tmp_path_factory.mktemp("pages")) as running:
        yield running


@pytest.mark.parametrize(
    "page", [pytest.param("cli", marks=pytest.mark.campaign), "files", "client", "battery"]
)
def test_the_page_runs(page, service, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    outputs, _ = run_page(f"docs/{page}.md", tmp_path, service.url)
    assert any(outputs)


def test_the_bodies_that_the_matlab_example_sends(http, new_id):
    """As Octave's jsonencode wrote them."""
    path, headers = f"/v1/systems/{new_id()}", {"Content-Type": "application/json"}
    model = '"A":[[-1,1],[0,-2]],"B":[0,1],"C":[1,0],"continuous":true,"disturbance":"varying","dt":0.1'
    body = '{"model":{' + model + ',"W":{"radius":0.01},"V":{"radius":0.05}}}'
    assert http.put(path, content=body, headers=headers).status_code == 201
    for k, speed in enumerate(["0", "0.01", "null", "0.03"]):
        answer = http.post(f"{path}/measurements", content=f'{{"k":{k},"u":1,"y":{speed}}}', headers=headers)
    assert (answer.json()["alarms"], answer.json()["bounded"]) == (0, True)
