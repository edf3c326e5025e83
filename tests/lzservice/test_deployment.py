"""The compose file and the Dockerfile, as far as they can be checked with no container engine."""

import re
import shutil
import subprocess
import sys

import pytest
import yaml
from support.cases import ROOT
from support.servers import RedisServer, Service, clean_environment, free_port

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "service" / "Dockerfile").read_text()


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_compose_accepts_the_file():
    result = subprocess.run(["docker-compose", "config", "-q"], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_only_loopback_is_published_and_nothing_runs_as_root():
    assert [port for each in SERVICES.values() for port in each.get("ports", ())] == ["127.0.0.1:8000:8000"]
    assert SERVICES["redis"]["user"] == "redis" and "\nUSER 10001\n" in DOCKERFILE


def test_the_dockerfile_copies_files_that_exist():
    copies = [line.split()[1:-1] for line in DOCKERFILE.splitlines() if line.startswith("COPY")]
    sources = [source for copy in copies if not copy[0].startswith("--from") for source in copy]
    assert sources and all((ROOT / source).exists() for source in sources)


def variables(name):
    """A container's variables, when the user has set none. The test gives it a store of its own."""
    given = SERVICES[name]["environment"].items()
    return {key: re.sub(r"\$\{\w+:-\}", "", value) for key, value in given if key != "LINEZONO_REDIS_URL"}


def test_the_store_is_safe_siblings_are_served_and_the_checks_tell_up_from_down(tmp_path):
    def check(name, port, url):
        script = SERVICES[name]["healthcheck"]["test"][-1].replace("8000", str(port))
        env = clean_environment(LINEZONO_REDIS_URL=url)
        return subprocess.run([sys.executable, "-c", script], env=env, capture_output=True).returncode

    assert SERVICES["api"]["healthcheck"]["test"][-1] in DOCKERFILE
    careless = ("--appendonly", "no", "--appendfsync", "no")  # the compose file's options must override these
    with (
        RedisServer(tmp_path, *careless, *SERVICES["redis"]["command"][1:]) as store,
        Service(tmp_path, store.url, env=variables("api")) as service,
    ):
        for host, status in (("api:8000", 200), ("172.18.0.3:8000", 200), ("api.other.example:8000", 403)):
            assert service.http.get("/v1/systems", headers={"Host": host}).status_code == status
        assert [check(name, service.port, store.url) for name in ("api", "worker")] == [0, 0]
        assert not [record for record in service.records() if record["level"] != "info"]
        store.kill()
        assert check("api", service.port, store.url) == check("api", free_port(), store.url) == 1
