"""Runs the `sh` and `python` blocks of a Markdown page, in order, as a reader would.

- They run in a scratch folder that holds a copy of examples/, with `linezono` on the path.
- 127.0.0.1:8000 and localhost:8000 become the address of the test's server.
- Shell blocks share their variables, and Python blocks their names.
- Every command must succeed, and so must every request that curl makes.
- A `text` block right after a block is its output: each line must appear, in order. `...` is anything.
- A comment on the line above a block changes this: `<!-- not run -->`, `<!-- exits 1 -->`, or
  `<!-- refused -->`, which lets curl receive an error.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from support.cases import ROOT
from support.servers import clean_environment

_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>.*?) -->\n)?```(?P<language>\w*)\n(?P<code>(?s:.*?))^```$", re.MULTILINE
)
_ADDRESS = re.compile(r"(127\.0\.0\.1|localhost):8000")
_CURL = 'curl() { command curl --fail-with-body "$@"; }'


@dataclass
class Block:
    language: str
    code: str
    line: int
    mark: str
    output: str = ""


def blocks(page):
    """Return the fenced blocks of a page, given relative to the repository."""
    text = (ROOT / page).read_text(encoding="utf-8")
    found, end = [], 0
    for match in _BLOCK.finditer(text):
        if match["language"] == "text" and found and not text[end : match.start()].strip():
            found[-1].output = match["code"]
        else:
            line = text.count("\n", 0, match.start("code"))
            found.append(Block(match["language"], match["code"], line, match["mark"] or ""))
        end = match.end()
    return found


def run_page(page, folder, url=None, env=None):
    """Run a page in `folder` against the service at `url`. Return the outputs and the Python names."""
    folder = Path(folder)
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    names, outputs = {"__name__": "__main__"}, []
    for block in blocks(page):
        if block.language not in ("sh", "python") or block.mark == "not run":
            continue
        where = f"{page}:{block.line}"
        assert url or not _ADDRESS.search(block.code), f"{where} needs a server"
        code = _ADDRESS.sub(url.removeprefix("http://"), block.code) if url else block.code
        if block.language == "sh":
            output = _run_shell(code, block.mark, folder, env or {}, where)
        else:
            with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * block.line + code, str(ROOT / page), "exec"), names)
            output = printed.getvalue()
        _check_output(output.replace(url, "http://127.0.0.1:8000") if url else output, block.output, where)
        outputs.append(output)
    assert outputs, f"{page} has nothing to run"
    return outputs, names


def _run_shell(code, mark, folder, env, where):
    fails_by_itself = mark == "refused" or re.search(r"curl.* (-\w*f\w*|--fail)\b", code)
    script = [
        "test -f .variables && . ./.variables",
        "trap 'export -p > \"$_FOLDER/.variables\"' EXIT",
        "" if fails_by_itself else _CURL,
        "set -a -e -o pipefail",
        code,
    ]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["bash", "-c", "\n".join(script)],
        cwd=folder,
        env=clean_environment(PATH=path, _FOLDER=folder, no_proxy="127.0.0.1", **env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=600,
    )
    expected = int(mark.removeprefix("exits ")) if mark.startswith("exits ") else 0
    assert result.returncode == expected, f"{where} exited with {result.returncode}:\n{result.stdout[-3000:]}"
    return result.stdout


def _check_output(output, shown, where):
    position = 0
    for line in filter(None, map(str.strip, shown.splitlines())):
        parts = (r"\s*".join(map(re.escape, part.split())) for part in line.split("..."))
        match = re.compile(".*?".join(parts)).search(output, position)
        assert match, f"{where} should print {line!r}, but printed:\n{output[-3000:]}"
        position = match.end()
