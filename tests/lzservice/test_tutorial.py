"""The tutorial and the guides do what they say, and the motor's files are what they describe."""

import csv
import re
import runpy
import shutil

import pytest
from support.cases import ROOT
from support.docs import blocks, run_page

MOTOR = ROOT / "examples" / "motor"
TUTORIAL = "docs/tutorial.md"
GUIDES = sorted(page.name for page in (ROOT / "docs" / "guides").glob("*.md"))

needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@needs_curl
@pytest.mark.campaign
def test_the_tutorial_draws_its_pictures_and_bounds_the_true_winding(service, tmp_path):
    run_page(TUTORIAL, tmp_path, service.url)

    shown = re.findall(r"\(img/tutorial/(.*?)\)", (ROOT / TUTORIAL).read_text(encoding="utf-8"))
    assert sorted(shown) == sorted(picture.name for picture in tmp_path.glob("*.png"))
    # The last table is of the loose probe, with one sensor allowed to fail.
    pairs = list(zip(rows(tmp_path / "bounds.csv"), rows(MOTOR / "loose-probe.csv"), strict=True))
    for bounds, sample in pairs[1:]:
        truth = float(sample["true_winding (°C)"])
        assert float(bounds["winding_lower"]) <= truth <= float(bounds["winding_upper"]), bounds["k"]


def test_the_tutorial_shows_the_model_as_it_is_shipped():
    (shown,) = (block.code for block in blocks(TUTORIAL) if block.language == "yaml")
    assert shown == (MOTOR / "model.yaml").read_text(encoding="utf-8")


def test_the_script_makes_the_logs_that_are_shipped(tmp_path):
    runpy.run_path(shutil.copy(MOTOR / "simulate.py", tmp_path), run_name="__main__")
    made, shipped = ({log.name: rows(log) for log in folder.glob("*.csv")} for folder in (tmp_path, MOTOR))
    assert made
    assert made == shipped


@needs_curl
@pytest.mark.campaign
@pytest.mark.parametrize("guide", GUIDES)
def test_the_guide_runs(guide, service, tmp_path):
    outputs, _ = run_page(f"docs/guides/{guide}", tmp_path, service.url)
    assert any(outputs)
