"""The Prometheus alert rules, and the metrics that they rest on."""

import re
import shutil
import subprocess

import pytest
from support.cases import ROOT
from support.servers import Service, free_port
from support.streams import LEVEL, post_batch, register

RULES = ROOT / "deploy" / "prometheus"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *arguments], cwd=RULES, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@needs_promtool
def test_the_rules_are_valid_and_fire_as_described():
    promtool("check", "rules", "--lint-fatal", "alerts.yml")
    promtool("test", "rules", "alerts.test.yml")


@needs_promtool
def test_the_service_has_every_metric_that_a_rule_reads(http, new_id):
    post_batch(http, register(http, new_id(), LEVEL), [{"y": 0}, {"y": 9}])
    metrics = http.get("/metrics").text
    promtool("check", "metrics", input=metrics)
    wanted = set(re.findall(r"linezono_\w+", (RULES / "alerts.yml").read_text()))
    assert wanted <= set(re.findall(r"(?m)^linezono_\w+", metrics))


def test_a_scrape_tells_that_the_store_is_down(tmp_path):
    service = Service(tmp_path, f"redis://127.0.0.1:{free_port()}")
    service.is_ready = lambda: service.http.get("/healthz").is_success
    with service:
        metrics = service.http.get("/metrics").text
    assert "\nlinezono_store_up 0.0\n" in metrics and "linezono_health{" not in metrics
