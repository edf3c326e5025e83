"""Compiled kernels on a read-only file system, as in a container."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from lzcore.kernels import kernel

@kernel
def double(x):
    return 2 * x
"""

# Permissions do not bind root, so an audit hook refuses every write as a read-only mount would.
PROGRAM = """
import errno, os, sys

def refuse_writes(event, details):
    if event == "os.mkdir" or (event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(errno.EROFS, "Read-only file system")

if sys.argv[1] == "read-only":
    sys.addaudithook(refuse_writes)
from sample import double
assert double(2.0) == 4.0
print("loaded" if double.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "sample.py").write_text(KERNEL)
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}

    def run(mode, **variables):
        command, env = [sys.executable, "-c", PROGRAM, mode], plain | variables
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)

    return run


@pytest.mark.parametrize("chosen", [True, False], ids=["NUMBA_CACHE_DIR", "beside the source"])
def test_kernels_stored_earlier_are_used_without_writing(run, tmp_path, chosen):
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")} if chosen else {}
    assert run("writable", **variables).stdout == "compiled\n"
    again = run("read-only", **variables)
    assert (again.stdout, again.stderr) == ("loaded\n", "")


def test_with_nowhere_to_store_a_kernel_it_runs_and_the_remedy_is_named(run):
    result = run("read-only")
    assert result.stdout == "compiled\n"
    assert "set NUMBA_CACHE_DIR" in result.stderr
