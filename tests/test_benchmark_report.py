from benchmarks.report import Row, markdown


def test_targets_are_shown_only_on_request():
    rows = [Row("Speed", "paper", "faster than HiGHS", 224, "×", "≥ 100")]
    assert "| paper | 224 × |" in markdown(rows)
    assert "| paper | 224 × (≥ 100) |" in markdown(rows, with_targets=True)
