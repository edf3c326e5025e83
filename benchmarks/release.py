"""The release, unpacked from git and run in a child process, so that one run measures both.

Use it so::

    with release() as observe_release:
        theirs = observe_release and observe_release(model, u, y, cap=30)
        ours = observe(model, u, y)
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks import ROOT
from benchmarks.stepping import Steps

COMMIT = "4829ba9"


def unpack() -> Path | None:
    """The folder of the release's source; None, with the reason on stderr, if it cannot be had."""
    folder = ROOT / "build" / f"release-{COMMIT}"
    if folder.exists():
        return folder
    folder.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        archive, source = Path(scratch, "source.tar"), Path(scratch, "source")
        try:
            command = ["git", "archive", f"--output={archive}", COMMIT]
            subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
        except (FileNotFoundError, subprocess.CalledProcessError) as error:
            why = "git is not installed" if isinstance(error, OSError) else f"this copy lacks commit {COMMIT}"
            print(f"Skipping the comparison with the release: {why}", file=sys.stderr)
            return None
        shutil.unpack_archive(archive, source, filter="data")
        return source.rename(folder)


@contextmanager
def release() -> Iterator[Callable[..., Steps] | None]:
    """`stepping.observe` as the release runs it, or None where the release cannot be unpacked."""
    if (folder := unpack()) is None:
        yield None
        return
    # The release's lzcore comes first on the path, and -P keeps the current folder off it.
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "stepping.py")]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | {"PYTHONPATH": path}) as child:

        def observe(*arguments: Any, **options: Any) -> Steps:
            assert child.stdin
            assert child.stdout
            pickle.dump((arguments, options), child.stdin)
            child.stdin.flush()
            if not child.stdout.peek(1):  # type: ignore[attr-defined]
                raise RuntimeError("the release failed on this plant; its traceback is above")
            return Steps(*pickle.load(child.stdout))

        try:
            yield observe
        finally:
            child.kill()
