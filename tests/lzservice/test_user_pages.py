"""The pages on files, commands, clients and the battery pack do what they say."""

import pytest
from support.docs import run_page


@pytest.mark.parametrize("page", ["cli", "files", "client", "battery"])
def test_the_page_runs(page, service, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    outputs, _ = run_page(f"docs/{page}.md", tmp_path, service.url)
    assert any(outputs)
