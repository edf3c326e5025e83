"""One measured figure, and the table of all of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    section: str
    case: str
    metric: str
    value: float
    unit: str = ""
    target: str = ""
    decimals: int | None = None

    def cell(self, with_target: bool) -> str:
        size = abs(self.value)
        if math.isnan(size):
            return "–"
        if self.decimals is not None:
            number = f"{self.value:.{self.decimals}f}"
        elif size >= 1e7 or 0 < size < 1e-3:
            number = f"{self.value:.1e}"
        elif size >= 100 or size == int(size):
            number = f"{self.value:,.0f}"
        else:
            number = f"{self.value:.{3 if size < 2 else 2 if size < 10 else 1}f}"
        target = f"({self.target})" if with_target and self.target else ""
        return " ".join(filter(None, [number.replace("inf", "∞"), self.unit, target]))


def markdown(rows: Sequence[Row], *, with_targets: bool = False) -> str:
    """Each section as a grid of cases and metrics, or as a list where the grid would be mostly blank.

    Targets are for maintainers, so the terminal shows them and the manual does not.
    """
    lines = []
    for section in dict.fromkeys(row.section for row in rows):
        cells = {(row.case, row.metric): row.cell(with_targets) for row in rows if row.section == section}
        cases, metrics = (list(dict.fromkeys(keys)) for keys in zip(*cells, strict=True))
        if len(cells) > 0.6 * len(cases) * len(metrics):
            table = [["Case", *metrics], *([c, *(cells.get((c, m), "") for m in metrics)] for c in cases)]
        else:
            listed = ([c, "; ".join(f"{m} {cells[c, m]}" for m in metrics if (c, m) in cells)] for c in cases)
            table = [["Case", "Figures"], *listed]
        table.insert(1, ["---"] * len(table[0]))
        lines += [f"### {section}", "", *("| " + " | ".join(line) + " |" for line in table), ""]
    return "\n".join(lines)
