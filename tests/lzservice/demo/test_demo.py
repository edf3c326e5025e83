import os
import re
import subprocess

import httpx
import numpy as np
import pytest
from lzservice.demo.battery import Pack, fault_models
from support.servers import LINEZONO, clean_environment, run_linezono, wait_until

from lzcore import Model, Observer


@pytest.mark.parametrize("fault", fault_models())
def test_the_simulator_obeys_each_model(fault):
    observer, pack = Observer(Model.from_dict(fault_models()[fault])), Pack(seed=1)
    pack.fault = fault
    state = observer.start()
    for k in range(150):
        state = observer.step(state, **pack.step(2 + 3 * np.sin(k / 5)))
        assert (
            state.consistent
            and (state.lower[:5] <= pack.state).all()
            and (pack.state <= state.upper[:5]).all()
        )


@pytest.mark.campaign
def test_the_demo_diagnoses_both_faults_and_cleans_up(tmp_path):
    env = clean_environment(TMPDIR=tmp_path, LINEZONO_REDIS_URL="unix:///never-used", LINEZONO_READ_KEYS="x")
    command = [*LINEZONO, "demo", "--rate", "1000"]
    with subprocess.Popen(command, env=env, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        try:
            said = ""
            while said.count("Diagnosis:") < 2 and (line := demo.stdout.readline()):
                said += line
            assert re.findall(r"Diagnosis: (.*?)\.", said) == ["cell 1 resistance", "sensor offset"], said
            assert said.count("Alarm") == said.count("Probe") == 2
            url = re.search(r"http://[\d.:]+", said)[0]
            with httpx.Client(base_url=url, trust_env=False) as http:
                assert "<title>linezono" in http.get("/").text
                assert http.get("/v1/systems/battery/enclosure").json()["alarms"] >= 2
                wait_until(lambda: http.get("/v1/systems/tank-3/enclosure").json()["health"] == "stale")
                fleet = {each["id"]: each["enclosure"] for each in http.get("/v1/systems").json()["systems"]}
                healths = [fleet[id]["health"] for id in ("oven-1", "oven-2", "tank-1", "tank-2")]
                assert healths == ["ok", "alarm", "ok", "limit"]
                assert (fleet["oven-2"]["alarm"]["k"], fleet["oven-2"]["alarm"]["suspects"]) == (95, ["back"])
                assert fleet["oven-1"]["parameters"]["loss"]["lower"] <= 0.04
        finally:
            demo.terminate()
        assert demo.wait(60) == 0
    assert os.listdir(tmp_path) == []
    with pytest.raises(httpx.ConnectError):
        httpx.get(url, trust_env=False)


def test_a_busy_port_is_refused(service):
    result = run_linezono("demo", "--port", service.port)
    assert result.returncode == 2 and "--port" in result.stderr
