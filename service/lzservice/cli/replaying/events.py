"""Reading and checking a replay's events before any sample is taken."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from lzcore import InvalidInput
from lzservice.cli.arguments import LogOptions
from lzservice.cli.logfile import note_kind, request_for
from lzservice.cli.plant import Plant
from lzservice.cli.reading import about, as_flags, opened
from lzservice.cli.replaying.late import Schedule
from lzservice.cli.terminal import warn
from lzservice.config.caps import MAX_GAP
from lzservice.files.logs import Log
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.late import LateReading, read_late
from lzservice.files.logs.request import parse_pairs
from lzservice.streams.system import SystemTracker


def model_files(options: Iterable[str]) -> dict[int, Path]:
    """Read options of the form K=MODEL."""
    pairs = parse_pairs(options, "--retune", "K=MODEL")
    for k in pairs:
        if not (k.isascii() and k.isdigit() and len(k) < 17):
            raise InvalidInput(f"--retune takes K=MODEL, and {k!r} is not the number of a sample")
    return {int(k): Path(name) for k, name in pairs.items()}


def late_readings(path: Path, plant: Plant, options: LogOptions) -> list[LateReading]:
    """Return the readings in a second log, having printed what is to be known of it."""
    findings = Findings()
    with opened(path) as stream:
        readings = read_late(stream, request_for(plant, options), findings)
    for warning in findings.warnings:
        warn(f"{path}: {as_flags(warning)}")
    return readings


def prepared(plant: Plant, log: Log, arrivals: Schedule) -> Plant:
    """Return the plant with a window for the latest of the readings, and no hold on inputs that go bad.

    The log has filled its held inputs in. A monitor would take one that is not known for unchanged.
    """
    tracker = plant.tracker
    window = max((k - own_k + 1 for k, readings in arrivals.items() for own_k in readings), default=0)
    is_set = "late_window" in tracker.document.model_fields_set
    if window > (most := tracker.late_window if is_set else MAX_GAP):
        raise InvalidInput(
            f"a reading arrives {window - 1:,} samples late, but {'late_window' if is_set else 'the limit'} "
            f"is {most:,}; without the column 'arrived', each reading counts from its own time"
        )
    changes: dict[str, object] = {"late_window": window} if window > tracker.late_window else {}
    if set(log.lapsed) & set(tracker.hold):
        changes["hold"] = [name for name in tracker.hold if name not in log.lapsed]
    return plant.changed(**changes) if changes else plant


def retunings(files: Mapping[int, Path], plant: Plant, log: Log) -> dict[int, SystemTracker]:
    """Return the system that goes on from each of these samples. Only its model is taken from the file."""
    trackers = {}
    first = plant.tracker
    for k, path in files.items():
        other = Plant.load(path)
        note_kind(other, log)
        with about(path):
            tracker = trackers[k] = SystemTracker(first.retuned(other.tracker.document.model))
            if (tracker.inputs, tracker.outputs, tracker.dt) != (first.inputs, first.outputs, first.dt):
                raise InvalidInput(
                    "it reads the same log, so give it the first model's inputs, outputs and dt"
                )
            tracker.adopt(first.start(), first)
    return trackers
