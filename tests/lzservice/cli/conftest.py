import csv
import io
import shutil
import sys
from types import SimpleNamespace

import pytest
from lzservice.cli import main
from support.cases import ROOT


@pytest.fixture
def linezono(tmp_path, monkeypatch, capsys):
    """Run a command in this process, which has the kernels loaded, in a copy of the heater example."""
    shutil.copytree(ROOT / "examples" / "heater", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["linezono", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(
            code=ending.value.code, out=out, err=err, rows=[*csv.DictReader(io.StringIO(out))]
        )

    return run
