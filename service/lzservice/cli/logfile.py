"""Reading the log that a command is given, for a plant."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import IO

from lzcore import InvalidInput
from lzservice.cli.arguments import LogOptions
from lzservice.cli.plant import Plant
from lzservice.cli.reading import as_flags, opened
from lzservice.cli.terminal import warn
from lzservice.errors import Conflict
from lzservice.files.logs import Log, Request, open_log, parse_columns, parse_constants, parse_units
from lzservice.files.logs.header import NoHeader

_NO_TIME = (
    "the log has no time column, so its rows were taken as they come, one step apart; name one with the "
    "option `column=time=HEADING`, or confirm this with the option `column=time=`"
)


def request_for(plant: Plant, options: LogOptions, further: Mapping[str, str] | None = None) -> Request:
    """Return what is wanted from a plant's log. `further` has the headings of more signals to read."""
    signals, further = plant.tracker.signals(), further or {}
    signals["outputs"] = (*signals["outputs"], *further)
    return Request(
        **signals,
        columns={**parse_columns(options.column or ()), **further},
        constants=parse_constants(options.constant or ()),
        units=parse_units(options.unit or ()),
        missing=options.missing or (),
        good=options.good or (),
        encoding=options.encoding,
        decimal=options.decimal.value if options.decimal else None,
        time_format=options.time_format,
        sheet=options.sheet,
    )


def load_log(
    path: Path,
    plant: Plant,
    options: LogOptions,
    elsewhere: Collection[str] = (),
    further: Mapping[str, str] | None = None,
) -> Log:
    """Return a log, having printed what is to be known of it. It may lack the outputs `elsewhere`."""
    with opened(path) as stream:
        log = _open(stream, request_for(plant, options, further), elsewhere)
        is_counted = next(iter(log)).k is not None
        if is_counted:
            _check_gaps(log, plant)
    if (
        log.time_kind is None
        and not is_counted
        and "time" not in log.request.roles
        and not log.findings.doubts
    ):
        log.findings.warn(_NO_TIME)
        log.findings.suspect(_NO_TIME)
    for warning in log.warnings:
        warn(f"{path}: {as_flags(warning)}")
    note_kind(plant, log)
    return log


def note_kind(plant: Plant, log: Log) -> None:
    """Add to a log's findings that the kind of model was assumed, and print it if that is in doubt."""
    if plant.kind_doubt:
        warn(plant.kind_doubt)
        log.findings.doubt(plant.kind_doubt)
    elif plant.kind_is_assumed:
        log.findings.suspect(
            f"{plant.path.name} was taken as discrete, since it does not say; add continuous: true or false"
        )


def _open(stream: IO[bytes], request: Request, elsewhere: Collection[str]) -> Log:
    try:
        return open_log(stream, request)
    except NoHeader as lacking:
        if not lacking.missing or not set(lacking.missing) <= set(elsewhere):
            raise
        columns = {name: each for name, each in request.columns.items() if name not in lacking.missing}
        constants = {**request.constants, **dict.fromkeys(lacking.missing, math.nan)}
        return open_log(stream, replace(request, columns=columns, constants=constants))


def _check_gaps(log: Log, plant: Plant) -> None:
    for (before, _), (k, sample) in pairwise(log.numbered()):
        try:
            plant.tracker.check_order(k, before + 1, f"line {sample.line}: ")
        except Conflict:
            raise InvalidInput(
                f"line {sample.line}: k jumps from {before} to {k}; to take the samples between as not "
                "known, "
                'add the field "on_gap": "bridge" to the model file'
            ) from None
