"""`linezono calibrate`: noise bounds from a healthy log."""

from __future__ import annotations

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lzservice.cli import arguments
from lzservice.cli.terminal import progress_bar, show

if TYPE_CHECKING:
    from lzcore import LineZonotope


class Vary(StrEnum):
    both = "both"
    W = "W"
    V = "V"


def calibrate(
    model: arguments.ModelFile,
    log: arguments.LogFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the scaled model here, as JSON or YAML."),
    ] = None,
    margin: Annotated[
        float, typer.Option(help="A further factor, since the next log may be noisier than this one.")
    ] = 1.5,
    vary: Annotated[Vary, typer.Option(help="The noise sets to scale.", case_sensitive=False)] = Vary.both,
    column: arguments.Columns = None,
    constant: arguments.Constants = None,
    encoding: arguments.Encoding = None,
    decimal: arguments.DecimalMark = None,
) -> None:
    """Find the smallest scaling of the noise bounds W and V that explains a healthy log."""
    import numpy as np

    from lzcore import InvalidInput
    from lzcore.estimation import calibration
    from lzservice.cli.reading import about, load_log, load_system
    from lzservice.cli.writing import check_target
    from lzservice.files import write_document

    check_target(output, model, log)
    if output and output.suffix.lower() == ".mat":
        raise InvalidInput(f"{output}: the scaled model is written as text; end the name in .json or .yaml")
    tracker = load_system(model)
    data = load_log(log, tracker, column, constant, encoding, decimal)
    steps = np.arange(len(data.y)) if data.k is None else np.array(data.k) - data.k[0]
    u, y = (np.full((steps[-1] + 1, part.shape[1]), np.nan) for part in (data.u, data.y))
    u[steps], y[steps] = data.u, data.y
    initial = tracker.document.initial.build(tracker.size, "initial") if tracker.document.initial else None
    with progress_bar() as bar:
        bar.add_task("Calibrating", total=None)
        found = calibration.calibrate(tracker.model, u, y, initial=initial, vary=vary.value, margin=margin)

    names = ("W", "V") if vary is Vary.both else (vary.value,)
    verdict = "wide enough for it" if found.scale <= 1 else "too narrow for it"
    show(f"Smallest scale of {' and '.join(names)} that explains the log: {found.scale:g}")
    show(f"The bounds in {model.name} are {verdict}.")
    if found.critical is not None:
        line = data.lines[int(np.searchsorted(steps, found.critical))]
        show(
            f"The reading on line {line} weighs most; if it is an outlier, empty its cell and run this again."
        )
    document = tracker.document.to_dict()
    show(f"With a margin of {margin:g}:")
    scaled = {"W": (found.model.continuous or found.model).W, "V": found.model.V}
    for name in names:
        document["model"][name] = _as_form(scaled[name], document["model"][name])
        show(f"  {name}: {json.dumps(document['model'][name])}")
    if output:
        with about(output):
            output.write_text(write_document(document, output.name), encoding="utf-8")
        show(f"Wrote {output}")


def _as_form(scaled: LineZonotope, original: dict[str, Any]) -> dict[str, Any]:
    """Write a set in the form that the user chose, if that was a box."""
    if not original.keys() & {"radius", "lower"}:
        return {name: part for name, part in scaled.to_dict().items() if any(row != [] for row in part)}
    radius = abs(scaled.G).sum(axis=1)
    if "radius" in original:
        # Twelve digits drop the noise of the multiplication, and calibrate leaves more room than that.
        return original | {"radius": [float(f"{value:.12g}") for value in radius]}
    lines = [row.any() for row in scaled.M]
    corners = {"lower": scaled.c - radius, "upper": scaled.c + radius}
    return {
        side: [None if line else value for line, value in zip(lines, corner.tolist(), strict=True)]
        for side, corner in corners.items()
    }
