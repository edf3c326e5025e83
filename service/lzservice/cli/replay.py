"""`linezono replay`: a log through the observer, here or in a running service."""

import re
import sys
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from lzservice.cli import arguments
from lzservice.cli.terminal import connected, progress_bar, tell

_EVENTS = "Events along the log"


class Policy(StrEnum):
    restart = "restart"
    skip = "skip"
    isolate = "isolate"


OnInconsistent = Annotated[
    Policy | None,
    typer.Option(
        help="At an alarm: forget the past, leave out the readings, or leave out only the suspect ones.",
    ),
]
FailOnLimit = Annotated[bool, typer.Option("--fail-on-limit", help="Exit with 1 if a limit is violated.")]
Acknowledge = Annotated[
    list[int] | None,
    typer.Option(
        metavar="K",
        min=0,
        help="After sample K, close the alarms so far. Repeatable.",
        rich_help_panel=_EVENTS,
    ),
]
Retune = Annotated[
    list[str] | None,
    typer.Option(
        metavar="K=MODEL", help="From sample K on, use this model file. Repeatable.", rich_help_panel=_EVENTS
    ),
]
Readings = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A second log, of readings that come late.", rich_help_panel=_EVENTS),
]


def replay(
    model: arguments.ModelFile,
    log: arguments.LogFile,
    output: arguments.Table = None,
    plot: arguments.Picture = None,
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
    on_inconsistent: OnInconsistent = None,
    faulty_sensors: arguments.FaultySensors = None,
    fail_on_limit: FailOnLimit = False,
    acknowledge: Acknowledge = None,
    retune: Retune = None,
    readings: Readings = None,
    url: arguments.Url = None,
    key: arguments.Key = None,
    id: arguments.SystemId = None,
    append: arguments.Append = False,
) -> None:
    """Bound the states over a log, and write the bounds as CSV. Exits with 1 if an alarm is left open."""
    from lzcore import InvalidInput
    from lzservice.cli.logfile import load_log
    from lzservice.cli.plant import Plant
    from lzservice.cli.reading import about
    from lzservice.cli.replaying import events
    from lzservice.cli.replaying.feeds import Feed, Here, InService
    from lzservice.cli.replaying.late import schedule
    from lzservice.cli.replaying.picture import Picture
    from lzservice.cli.replaying.script import Script
    from lzservice.cli.replaying.summary import Summary
    from lzservice.cli.replaying.table import BoundsTable
    from lzservice.cli.writing import check_target, open_table, picture_path

    if url is None and (id or append):
        raise InvalidInput("--id and --append are for a running service; give its address with --url")
    later_models = events.model_files(retune or ())
    check_target(output, model, log, readings, *later_models.values())
    picture_file = picture_path(plot, log, "bounds", model, output)
    options = arguments.LogOptions(
        clock, hold, column, constant, missing, good, unit, time_format, sheet, encoding, decimal
    )
    policy = on_inconsistent and on_inconsistent.value
    plant = Plant.load(model, **options.registration(), on_inconsistent=policy, faulty_sensors=faulty_sensors)
    late = events.late_readings(readings, plant, options) if readings else []
    data = load_log(log, plant, options, elsewhere={reading.output for reading in late})
    # A stream starts at 0, while a log may number its rows from anywhere.
    offset = 0 if append else next(iter(data)).k or 0
    with about(readings or log):
        arrivals = schedule(late, data) if late else {}
    plant = events.prepared(plant, data, arrivals)
    retunings = events.retunings(later_models, plant, data)

    with ExitStack() as stack:
        here = Here(plant.tracker, draws=picture_file is not None)
        feed: Feed = here
        first = 0
        if url is not None:
            client = stack.enter_context(connected(url, key))
            system = client.register(id or _as_id(log.stem), **plant.tracker.document.to_dict())
            tell(f"Feeding {url.rstrip('/')}/#systems/{system.id}")
            feed = service = InService(
                system, plant.tracker.clock, here if picture_file and not append else None
            )
            first = service.next_k if append else 0
        table = BoundsTable(stack.enter_context(open_table(output)), plant.tracker, offset)
        summary = Summary(plant, data, offset)
        picture = picture_file and Picture(plant.tracker, plant.model.n_states, data)
        bar = stack.enter_context(progress_bar(output is not None or not sys.stdout.isatty()))
        script = Script(data, first, offset, acknowledge or (), retunings, arrivals)
        for outcome in bar.track(script.play(feed), total=len(data), description="Replaying"):
            summary.add(outcome)
            k, sample, result = outcome
            if sample is not None:
                table.add(k, sample, result)
                if picture:
                    picture.add(k, sample, result)
    tell(summary.text())
    if picture_file and picture:
        picture.draw(picture_file)
    raise typer.Exit(1 if summary.is_alarm_open or (fail_on_limit and summary.is_limit_violated) else 0)


def _as_id(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.:-]+", "-", name).strip(".:-")[:128] or "replay"
