"""The README and the pages on lzcore do what they say, and every link leads somewhere."""

import re
import shutil

import pytest
from support.cases import ROOT
from support.docs import run_page
from support.servers import Service

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_readme_goes_from_a_clone_to_an_enclosure(tmp_path):
    with Service(tmp_path) as service:
        run_page("README.md", tmp_path, service.url)
    assert (tmp_path / "bounds.csv").read_text().count("\n") > 100


def test_the_python_page_runs(tmp_path):
    _, names = run_page("docs/python.md", tmp_path)
    assert names["state"].bounded


def test_the_page_on_the_paper_runs(tmp_path):
    run_page("docs/paper.md", tmp_path)


def test_the_page_on_monitors_runs(tmp_path):
    _, names = run_page("docs/monitoring.md", tmp_path)
    assert names["record"].state.faulty == ("back",)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_page_on_equations_runs(tmp_path):
    _, names = run_page("docs/equations.md", tmp_path)
    assert names["state"].bounded


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
