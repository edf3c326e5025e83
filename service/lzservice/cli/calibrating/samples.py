"""A log as the arrays that `lzcore.calibrate` takes."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lzcore import InvalidInput, Reference
from lzcore.expressions.declarations import nearest
from lzservice.cli.arguments import LogOptions
from lzservice.cli.logfile import load_log
from lzservice.cli.plant import Plant
from lzservice.files import numbers
from lzservice.files.logs import Log
from lzservice.files.logs.request import parse_pairs
from lzservice.files.text import quoted


class Column(NamedTuple):
    """Where a log has a measured state, and how far off that may be."""

    heading: str
    accuracy: float


def reference_columns(
    plant: Plant, references: Iterable[str], accuracies: Iterable[str]
) -> dict[str, Column]:
    """Read the options STATE=HEADING and STATE=ERROR."""
    columns, states = {}, plant.model.states
    for state, heading in parse_pairs(references, "--reference", "STATE=HEADING").items():
        if state not in states:
            raise InvalidInput(
                f"--reference {quoted(state)} is no state of the model{nearest(state, states)}"
            )
        columns[state] = Column(heading or state, 0.0)
    for state, text in parse_pairs(accuracies, "--accuracy", "STATE=ERROR").items():
        if state not in columns:
            raise InvalidInput(f"--accuracy {quoted(state)} has no reference; add --reference STATE=HEADING")
        if (error := numbers.parse(text, ".")) is None or not 0 <= error < math.inf or "," in text:
            raise InvalidInput(f"--accuracy {quoted(state)}: {quoted(text)} is not a size such as 0.03")
        columns[state] = columns[state]._replace(accuracy=error)
    return columns


class Samples:
    """A log with its references. If they are not ``required``, those that it lacks are left out.

    Attributes
    ----------
    findings : Findings
    lines : list of int
        The line of the file that each sample stands on.
    arguments : dict
        Those that `lzcore.calibrate` and `lzcore.validate` share, less the model.
    """

    def __init__(
        self, path: Path, plant: Plant, options: LogOptions, columns: Mapping[str, Column], required: bool
    ) -> None:
        model, system = plant.tracker.model, plant.tracker.document
        taken = {*model.inputs, *model.outputs}
        further = {
            f"{state} (reference)" if state in taken else state: column.heading
            for state, column in columns.items()
        }
        log = load_log(path, plant, options, () if required else further, further)
        widths = [1, 1, 1, model.n_inputs, model.n_outputs, len(columns)]
        is_timed = log.request.clock == "time" and model.continuous is not None
        rows = np.fromiter(_steps(log, is_timed), (float, sum(widths)))
        breaks, lines, elapsed, u, y, measured = np.split(rows, np.cumsum(widths)[:-1], axis=1)
        if np.isnan(y).all():
            raise InvalidInput(f"{path}: the log has no readings, so any noise explains it")
        references = {
            state: Reference(values, column.accuracy)
            for (state, column), values in zip(columns.items(), measured.T, strict=True)
            if not np.isnan(values).all()
        }
        for state in sorted(columns.keys() - references.keys()) if required else ():
            raise InvalidInput(f"{path}: the reference {quoted(columns[state].heading)} has no values")
        self.findings = log.findings
        self.lines: list[int] = lines.ravel().astype(int).tolist()
        self.arguments: dict[str, Any] = {
            "u": u,
            "y": y,
            "initial": system.initial.build(model.n_states, "initial") if system.initial else None,
            "elapsed": elapsed.ravel() if is_timed else None,
            "breaks": breaks.ravel(),
            "references": references,
            "budget": system.budget.build() if system.budget else None,
        }


def _steps(log: Log, is_timed: bool) -> Iterator[list[float]]:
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
            # By time, one blank step at once ends the last input, however many samples were lost.
            for _ in range(min(k - last_k - 1, 1) if is_timed else k - last_k - 1):
                yield [False, sample.line, 0.0, *held, *[math.nan] * len(sample.y)]
            elapsed = float((sample.seconds or 0) - (last.seconds or 0))
        yield [sample.after_break, sample.line, elapsed, *sample.u, *sample.y]
        before = k, sample
