"""The reference cases in tests/cases."""

import json
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "tests" / "cases"
ESTIMATION_CASES = sorted(path.stem for path in CASES.glob("estimate-*.json"))
EQUATION_CASES = sorted(path.stem for path in CASES.glob("equations-*.json"))
MEASURED_LOG = ROOT.parent / "shared" / "data" / "tclab_sine_test_5min_period.csv"


def load_case(name):
    return json.loads((CASES / f"{name}.json").read_text())
