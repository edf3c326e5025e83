"""`linezono replay`: a log through the observer, here or in a running service."""

from __future__ import annotations

import math
import re
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from lzservice.cli import arguments
from lzservice.cli.terminal import connected, progress_bar, tell

if TYPE_CHECKING:
    from lzservice.client import System
    from lzservice.files import Log
    from lzservice.streams.system import SystemTracker

Json = Mapping[str, Any]
_LARGEST_BATCH = 512


def replay(
    model: arguments.ModelFile,
    log: arguments.LogFile,
    output: arguments.Table = None,
    plot: arguments.Picture = None,
    column: arguments.Columns = None,
    constant: arguments.Constants = None,
    encoding: arguments.Encoding = None,
    decimal: arguments.DecimalMark = None,
    url: arguments.Url = None,
    key: arguments.Key = None,
    id: arguments.SystemId = None,
    append: arguments.Append = False,
) -> None:
    """Bound the states over a log, and write the bounds as CSV. Exits with 1 if there is an alarm."""
    from lzcore import InvalidInput
    from lzservice.cli.reading import load_log, load_system
    from lzservice.cli.writing import check_target, open_table, picture_path

    if url is None and (id or append):
        raise InvalidInput("--id and --append are for a running service; give its address with --url")
    check_target(output, model, log)
    picture = picture_path(plot, log, "bounds", model, output)
    tracker = load_system(model)
    data = load_log(log, tracker, column, constant, encoding, decimal)
    samples = data.samples()
    # A stream starts at 0, while a log may number its rows from anywhere.
    offset = data.k[0] if data.k and not append else 0
    if not append:
        samples = [sample | {"k": sample.get("k", row) - offset} for row, sample in enumerate(samples)]

    summary = _Summary(tracker, data, keep=picture is not None)
    with ExitStack() as stack:
        if url is None:
            answers = _here(tracker, samples)
        else:
            client = stack.enter_context(connected(url, key))
            system = client.register(id or _as_id(log.stem), **tracker.document.to_dict())
            tell(f"Feeding {url.rstrip('/')}/#systems/{system.id}")
            answers = _in_service(system, samples)
        table = stack.enter_context(open_table(output))
        bar = stack.enter_context(progress_bar(output is not None or not sys.stdout.isatty()))
        table.write(_header(tracker))
        for answer in bar.track(answers, total=len(samples), description="Replaying"):
            table.write(_row(tracker, answer, offset))
            summary.add(answer, answer["k"] + offset)
    tell(summary.text())
    if picture:
        summary.draw(picture)
    raise typer.Exit(1 if summary.alarms else 0)


def _here(tracker: SystemTracker, samples: Sequence[Json]) -> Iterator[Json]:
    from lzservice.schemas.streams import Sample

    position = tracker.start()
    for sample in samples:
        position = tracker.apply(position, Sample.parse(sample))
        yield tracker.enclosure(position)


def _in_service(system: System, samples: Sequence[Json]) -> Iterator[Json]:
    from lzservice.client import ClientError, Refused

    sent, size = 0, 4
    while sent < len(samples):
        started = time.monotonic()
        try:
            answers = system.send_batch(samples[sent : sent + size])
        except Refused as refusal:
            if refusal.status != 409:
                raise
            raise ClientError(f"{refusal}. For another log, use --append or another --id") from None
        sent += size
        # A step takes from microseconds to a second, so aim at a second a batch.
        size = min(2 * size, _LARGEST_BATCH) if time.monotonic() - started < 1 else max(size // 2, 1)
        yield from map(vars, answers)


def _as_id(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.:-]+", "-", name).strip(".:-")[:128] or "replay"


def _header(tracker: SystemTracker) -> list[str]:
    bounds = [f"{state}_{side}" for state in tracker.model.states for side in ("lower", "upper")]
    return ["k", "time", "status", *bounds, *(f"limit_{name}" for name in tracker.limits)]


def _row(tracker: SystemTracker, answer: Json, offset: int) -> list[Any]:
    sides = (side for pair in zip(answer["lower"], answer["upper"], strict=True) for side in pair)
    return [
        answer["k"] + offset,
        answer["time"],
        answer["status"],
        *(float(side) if math.isfinite(side) else None for side in sides),
        *(answer["limits"][name] for name in tracker.limits),
    ]


class _Summary:
    """What is said and drawn at the end."""

    def __init__(self, tracker: SystemTracker, log: Log, keep: bool) -> None:
        self.alarms: list[tuple[int, int]] = []
        self._states, self._lines = tracker.model.states, log.lines
        self._count = 0
        self._last: Json = {}
        self._kept: list[tuple[int, Any, Any]] | None = [] if keep else None

    def add(self, answer: Json, k: int) -> None:
        if answer["status"] == "inconsistent":
            self.alarms.append((k, self._lines[self._count]))
        if self._kept is not None:
            self._kept.append((k, answer["lower"], answer["upper"]))
        self._count += 1
        self._last = answer

    def text(self) -> str:
        from lzcore.forms import count

        text = f"{count(self._count, 'sample')}, no alarm."
        if self.alarms:
            k, line = self.alarms[0]
            text = (
                f"{count(self._count, 'sample')}, {count(len(self.alarms), 'alarm')}: the log first "
                f"contradicts the model at k = {k} (line {line}).\n"
                "If the plant was healthy, the noise bounds are too narrow; see linezono calibrate."
            )
        loose = [name for name, low in zip(self._states, self._last["lower"], strict=True) if math.isinf(low)]
        return text + (f" Unbounded at the end: {', '.join(loose)}; see linezono check." if loose else "")

    def draw(self, path: Path) -> None:
        from lzcore.plot import plot_bands
        from lzservice.cli.writing import open_picture

        ks, lower, upper = zip(*self._kept or (), strict=True)
        with open_picture(path) as figure:
            alarms = [k for k, _ in self.alarms]
            plot_bands(lower, upper, time=ks, names=self._states, alarms=alarms, figure=figure)
            figure.supxlabel("sample k", fontsize="medium")
