"""From a fresh copy to a service that answers, beside the release; and kernels on read-only files."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
from support.servers import free_port

from benchmarks import ROOT
from benchmarks.release import unpack
from benchmarks.report import Row

_FRESH, _READ_ONLY = "From a fresh copy to a service that answers", "Loading the kernels"
_COMPILE = "from lzcore.warmup import fill_cache; fill_cache(small_only=True)"

# Permissions do not bind root, so an audit hook refuses every write as a read-only mount would.
_LOAD = """
import errno, os, sys

def refuse_writes(event, details):
    if event == "os.mkdir" or (event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(errno.EROFS, "Read-only file system")

if sys.argv[1] == "read-only":
    sys.addaudithook(refuse_writes)
import lzcore, numba.core.event
with numba.core.event.install_recorder("numba:compile") as compiled:
    lzcore.warm_up()
print(len(compiled.buffer) // 2)
"""


def run(quick: bool) -> list[Row]:
    rows = []
    for mode in ("writable", "read-only"):
        began = time.perf_counter()
        compiled = int(_python(ROOT, "-c", _LOAD, mode))
        rows.append(Row(_READ_ONLY, f"{mode} files", "time", time.perf_counter() - began, "s", decimals=1))
        rows.append(Row(_READ_ONLY, f"{mode} files", "functions compiled again", compiled, "", "0"))
    if quick:
        return rows
    sources = {"linezono": ROOT} | ({"the first release": folder} if (folder := unpack()) else {})
    times = {name: _fresh_start(source) for name, source in sources.items()}
    for name, (compiling, whole) in times.items():
        rows += [Row(_FRESH, name, "compiling", compiling, "s"), Row(_FRESH, name, "in all", whole, "s")]
    if folder:
        ratio = times["linezono"][1] / times["the first release"][1]
        rows.append(Row(_FRESH, "linezono", "÷ the release", ratio, "×", "≤ 0.5", decimals=2))
    return rows


def _environment(source: Path) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith("LINEZONO_")}
    return kept | {"PYTHONPATH": os.pathsep.join([str(source), str(source / "service")])}


def _python(source: Path, *arguments: str, **variables: str) -> str:
    command, env = [sys.executable, "-P", *arguments], _environment(source) | variables
    return subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout


def _fresh_start(source: Path) -> tuple[float, float]:
    """The seconds of what `make run` does once the packages are installed: of compiling, and of all of it."""
    with tempfile.TemporaryDirectory() as scratch:
        copy, port = Path(scratch), free_port()
        for part in ("lzcore", "service"):
            shutil.copytree(source / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
        no_cache = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": scratch}
        began = time.perf_counter()
        _python(copy, "-m", "compileall", "-q", "-j", "0", scratch)
        _python(copy, "-c", _COMPILE if source == ROOT else "import lzcore; lzcore.warm_up()", **no_cache)
        compiling = time.perf_counter() - began
        command = [sys.executable, "-P", "-m", "lzservice", "serve", "--port", str(port)]
        with (
            (copy / "log").open("wb") as log,
            subprocess.Popen(
                command, cwd=copy, env=_environment(copy) | no_cache, stdout=log, stderr=log
            ) as service,
        ):
            try:
                while not _is_ready(port):
                    if service.poll() is not None:
                        raise RuntimeError((copy / "log").read_text())
                    time.sleep(0.1)
                return compiling, time.perf_counter() - began
            finally:
                service.terminate()


def _is_ready(port: int) -> bool:
    try:
        return httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success
    except httpx.TransportError:
        return False
