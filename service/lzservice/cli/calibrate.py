"""`linezono calibrate`: noise bounds from a healthy log."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lzservice.cli import arguments
from lzservice.cli.terminal import progress_bar, show

if TYPE_CHECKING:
    from lzcore import LineZonotope
    from lzcore.estimation.calibration import Calibration
    from lzservice.cli.plant import Plant
    from lzservice.files.logs import Log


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
    clock: arguments.Clock = None,
    hold: arguments.Hold = None,
    column: arguments.Columns = None,
    constant: arguments.Constants = None,
    missing: arguments.Missing = None,
    good: arguments.Good = None,
    unit: arguments.Units = None,
    time_format: arguments.TimeFormat = None,
    sheet: arguments.Sheet = None,
    encoding: arguments.Encoding = None,
    decimal: arguments.DecimalMark = None,
) -> None:
    """Find the smallest scaling of the noise bounds W and V that explains a healthy log."""
    from lzcore import InvalidInput
    from lzcore.estimation.calibration import scale_noise
    from lzservice.cli.logfile import load_log
    from lzservice.cli.plant import Plant
    from lzservice.cli.reading import about, as_flags
    from lzservice.cli.writing import check_target
    from lzservice.files import write_document

    check_target(output, model, log)
    if output and output.suffix.lower() == ".mat":
        raise InvalidInput(f"{output}: the scaled model is written as text; end the name in .json or .yaml")
    options = arguments.LogOptions(
        clock, hold, column, constant, missing, good, unit, time_format, sheet, encoding, decimal
    )
    plant = Plant.load(model, **options.registration())
    data = load_log(log, plant, options)
    with progress_bar() as bar:
        bar.add_task("Calibrating", total=None)
        found, line = _least_noise(plant, data, vary, margin)
    if found.scale * margin > 1 and data.findings.doubts:
        raise InvalidInput(
            f"the noise bounds are not widened while this is in doubt: {as_flags(data.findings.doubts[0])}"
        )

    names = ("W", "V") if vary is Vary.both else (vary.value,)
    suspicions = data.findings.suspicions if found.scale > 1 else []
    verdict = "wide enough for it" if found.scale <= 1 else "too narrow for it"
    show(f"Smallest scale of {' and '.join(names)} that explains the log: {found.scale:g}")
    show(f"The bounds in {model.name} are {verdict}{', or else this is the cause:' if suspicions else '.'}")
    for suspicion in suspicions:
        show(f"  {as_flags(suspicion)}")
    if line is not None:
        show(
            f"The reading on line {line} weighs most; if it is an outlier, empty its cell and run this again."
        )
    document = plant.written
    show(f"With a margin of {margin:g}:")
    fitted = scale_noise(
        plant.model, found.scale * margin, vary.value
    )  # the file's model, with no delay states
    scaled = {"W": (fitted.continuous or fitted).W, "V": fitted.V}
    for name in names:
        document["model"][name] = _as_form(scaled[name], document["model"][name])
        show(f"  {name}: {json.dumps(document['model'][name])}")
    if output:
        with about(output):
            output.write_text(write_document(document, output.name), encoding="utf-8")
        show(f"Wrote {output}")


def _least_noise(plant: Plant, log: Log, vary: Vary, margin: float) -> tuple[Calibration, int | None]:
    """Calibrate on each stretch between the log's breaks. Return the widest, and the line that decides it."""
    import numpy as np

    from lzcore import InvalidInput
    from lzcore.estimation import calibration

    model, initial = plant.tracker.model, plant.tracker.document.initial
    rows = np.fromiter(_steps(log), (float, 3 + model.n_inputs + model.n_outputs))
    found = []
    for count, stretch in enumerate(np.split(rows, np.flatnonzero(rows[:, 0]))):
        _, lines, elapsed, u, y = np.split(stretch, [1, 2, 3, 3 + model.n_inputs], axis=1)
        if np.isnan(y).all():
            continue
        intervals = elapsed.ravel() if log.request.clock == "time" and model.continuous else None
        start = initial.build(model.n_states, "initial") if initial and not count else None
        each = calibration.calibrate(
            model, u, y, initial=start, vary=vary.value, margin=margin, elapsed=intervals
        )
        found.append((each, None if each.critical is None else int(lines[each.critical, 0])))
    if not found:
        raise InvalidInput("the log has no readings, so any noise explains it")
    return max(found, key=lambda pair: pair[0].scale)


def _steps(log: Log) -> Iterator[list[float]]:
    """Yield for each step: whether it follows a break, its line, the seconds since the last, u and y."""
    request, before = log.request, None
    for k, sample in log.numbered():
        elapsed = 0.0
        if before is not None:
            last_k, last = before
            held = [
                u if name in (request.hold or ()) else math.nan
                for name, u in zip(request.inputs, last.u, strict=True)
            ]
            for _ in range(k - last_k - 1 if request.clock == "k" else 0):
                yield [False, sample.line, 0.0, *held, *[math.nan] * len(sample.y)]
            elapsed = float((sample.seconds or 0) - (last.seconds or 0))
        yield [sample.after_break, sample.line, elapsed, *sample.u, *sample.y]
        before = k, sample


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
