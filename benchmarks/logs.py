"""`linezono replay` on a shuffled log: its peak memory does not grow with the rows."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import Row

_SECTION = "Replaying a shuffled log"
_MODEL = {"A": 0.5, "B": 0.5, "C": 1, "W": {"radius": 0.1}, "V": {"radius": 0.1}, "dt": 1}
# A child starts with its parent's peak memory, so a small process stands between this one and the command.
_MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), usage.ru_utime + usage.ru_stime)
"""


def run(quick: bool) -> list[Row]:
    sizes = (10_000, 50_000) if quick else (10_000, 1_000_000)
    results = [_replay(rows) for rows in sizes]
    return [
        row
        for rows, (megabytes, seconds) in zip(sizes, results, strict=True)
        for row in (
            Row(_SECTION, f"{rows:,} rows", "peak memory", megabytes, "MB"),
            Row(_SECTION, f"{rows:,} rows", "÷ the shortest's", megabytes / results[0][0]),
            Row(_SECTION, f"{rows:,} rows", "processor time", seconds, "s"),
        )
    ]


def _replay(rows: int) -> tuple[float, float]:
    """Return the peak memory and the processor time of a replay, which must raise no alarm."""
    rng = np.random.default_rng(0)
    k = rng.permutation(rows)
    u = 5 + np.sin(k / 100)
    stamps = np.datetime64("2024-03-14T00:00:00") + k
    with tempfile.TemporaryDirectory() as folder:
        model, log = Path(folder, "model.json"), Path(folder, "log.csv")
        model.write_text(json.dumps(_MODEL))
        with log.open("w") as file:
            file.write("Time,u1,y1\n")
            columns = zip(stamps, u, u + rng.uniform(-0.1, 0.1, rows), strict=True)
            file.writelines(f"{stamp},{applied:.3f},{read:.3f}\n" for stamp, applied, read in columns)
        command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "lzservice", "replay", model, log]
        megabytes, seconds = map(float, subprocess.check_output(command).split())
    return megabytes, seconds
