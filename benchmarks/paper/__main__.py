"""Compute the paper's figures and tables again, into build/paper/."""

import argparse
import shutil

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks import ROOT
from benchmarks.paper import diagnosis, estimation, sets
from lzcore import warm_up

_PARTS = {"sets": sets, "estimation": estimation, "diagnosis": diagnosis}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", choices=_PARTS, action="append", help="run this part; may be repeated")
    parser.add_argument("--write", action="store_true", help="also copy the pictures into docs/img/paper/")
    options = parser.parse_args()

    warm_up()
    folder = ROOT / "build" / "paper"
    folder.mkdir(parents=True, exist_ok=True)
    for part in options.only or _PARTS:
        with threadpool_limits(1):
            for name, result in _PARTS[part].run():
                if isinstance(result, Figure):
                    result.savefig(path := folder / f"{name}.png", dpi=90)
                    if options.write:
                        shutil.copy(path, ROOT / "docs" / "img" / "paper")
                else:
                    (path := folder / f"{name}.md").write_text(result + "\n", encoding="utf-8")
                    print(f"\n{result}\n")
                print(f"Wrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
