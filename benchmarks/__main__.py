"""Run the benchmarks, print their table, and draw the plots. docs/benchmarks.md gives the method."""

import argparse
import importlib
import re
import sys
import time

from threadpoolctl import threadpool_limits

from benchmarks import ROOT
from benchmarks.plots import draw
from benchmarks.report import Row, markdown
from lzcore import warm_up

_PARTS = (
    "estimation",
    "large",
    "endurance",
    "intervals",
    "equations",
    "truths",
    "measured",
    "diagnosis",
    "service",
    "fleet",
    "commands",
    "starting",
    "logs",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes and short runs")
    parser.add_argument("--only", choices=_PARTS, action="append", help="run this part; may be repeated")
    parser.add_argument("--write", action="store_true", help="put the results into docs/ instead of build/")
    options = parser.parse_args()

    warm_up()
    page = ROOT / "docs" / "benchmarks.md"
    pictures = ROOT / ("docs/img" if options.write else "build")
    pictures.mkdir(exist_ok=True)
    rows: list[Row] = []
    for part in options.only or _PARTS:
        began, module = time.monotonic(), importlib.import_module(f"benchmarks.{part}")
        with threadpool_limits(1):
            found = module.run(options.quick)
        print(f"{part}: {time.monotonic() - began:.0f} s", file=sys.stderr)
        rows += found
        if options.write:
            before, _, after = re.split(
                rf"(?s)(?<=<!-- {part} -->\n)(.*?)(?=<!-- end -->)", page.read_text(), maxsplit=1
            )
            page.write_text(before + markdown(found) + after)
    print(markdown(rows, with_targets=True))
    for path in draw(rows, pictures):
        print(f"Drew {path.relative_to(ROOT)}", file=sys.stderr)


if __name__ == "__main__":
    main()
