"""The service's pages in docs/ say what the code does."""

import shutil

import pytest
from lzservice.config.settings import Settings
from support.cases import ROOT
from support.docs import run_page


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_commands_of_the_api_reference_run(service, tmp_path):
    run_page("docs/api.md", tmp_path, service.url)


def test_every_setting_is_described():
    page = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in page] == []
