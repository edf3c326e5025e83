"""The reference cases in tests/cases."""

import gzip
import json
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "tests" / "cases"
ESTIMATION_CASES = sorted(path.stem for path in CASES.glob("estimate-*.json"))
EQUATION_CASES = sorted(path.stem for path in CASES.glob("equations-*.json"))
LARGE_CASES = ["large-grid39", "large-plate100", "large-grid118"]
MEASURED_LOG = ROOT.parent / "shared" / "data" / "tclab_sine_test_5min_period.csv"


def load_case(name):
    if name in LARGE_CASES:
        return json.loads(gzip.decompress((CASES / f"{name}.json.gz").read_bytes()))
    return json.loads((CASES / f"{name}.json").read_text())
