"""How long `linezono check` takes on a small model, which is nearly all start-up, beside the release."""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from benchmarks import ROOT
from benchmarks.release import unpack
from benchmarks.report import Row

_SECTION = "`linezono check`"
_MODELS = {
    "two states, continuous": "examples/heater/model.yaml",
    "three states, discrete": "examples/quickstart/system.json",
}


def run(quick: bool) -> list[Row]:
    sources, rows = [source for source in (ROOT, unpack()) if source], []
    for case, model in _MODELS.items():
        # In turns. The first round compiles, and is left out.
        rounds = [[_check(source, model) for source in sources] for _ in range(4 if quick else 10)][1:]
        (elapsed, processor), *release = (
            [median(times) for times in zip(*runs, strict=True)] for runs in zip(*rounds, strict=True)
        )
        rows.append(Row(_SECTION, case, "elapsed", elapsed, "s", "< 1", decimals=2))
        rows.append(Row(_SECTION, case, "processor", processor, "s", decimals=2))
        for _, theirs in release:
            rows.append(Row(_SECTION, case, "the release's processor", theirs, "s", decimals=2))
            rows.append(Row(_SECTION, case, "÷ the release", processor / theirs, "×", decimals=2))
    return rows


def _check(source: Path, model: str) -> tuple[float, float]:
    """The elapsed and the processor seconds of one command, run on that source tree's own example."""
    path = filter(None, [str(source), str(source / "service"), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(path), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-P", "-m", "lzservice", "check", source / model]
    began, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before
