"""`linezono connect`: feed systems from OPC UA nodes or MQTT topics."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lzservice.cli.terminal import show, warn
from lzservice.errors import ServiceError

if TYPE_CHECKING:
    from lzservice.connect.running import Connector
    from lzservice.connect.wiring import Wiring


def connect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The sources, and the tag of each signal: YAML or JSON.")
    ],
    url: Annotated[str | None, typer.Option(help="The service's address, in place of the file's.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Check the file, and connect to nothing.")] = False,
) -> None:
    """Feed systems from OPC UA nodes or MQTT topics until stopped. Nothing is written to the plant."""
    import os

    from lzservice.cli.reading import about, opened
    from lzservice.client import Client, ClientError
    from lzservice.connect.running import Connector
    from lzservice.connect.wiring import Wiring
    from lzservice.files.documents import read_fields

    with opened(file) as stream:
        stream.seek(0)
        wiring = Wiring.parse(read_fields(stream.read(), file.name))
    try:
        with about(file):
            key = wiring.key.read(file.parent, "key") if wiring.key else os.environ.get("LINEZONO_KEY")
            # Longer than the minute that the service may compute for. The feeds do the retrying.
            with Client(url or wiring.service, key=key, timeout=90, retry_for=0) as client:
                connector = Connector(wiring, file.parent, _registrations(wiring, file.parent), client)
                if check:
                    show(_summary(wiring))
                elif not _run(connector):
                    raise typer.Exit(1)
    except ClientError as error:
        raise ServiceError(f"{file}: service: {error}") from None


def _registrations(wiring: "Wiring", folder: Path) -> dict[str, dict[str, Any]]:
    """Read the model files, and check the wiring of their systems against them."""
    from lzservice.connect.delivery import shape_of
    from lzservice.connect.pairing import period

    registrations, read = {}, {}
    for id, system in wiring.systems.items():
        if system.model is None:
            continue
        if system.model not in read:
            from lzservice.cli.plant import Plant

            plant = Plant.load(folder / system.model)
            if plant.kind_doubt:
                warn(plant.kind_doubt)
            # The service is told when a value is not known, which its own `hold` would hide.
            is_timed = plant.tracker.dt is not None and "clock" not in plant.tracker.document.model_fields_set
            tracker = plant.changed(hold=[], clock="time" if is_timed else None).tracker
            shape = shape_of({**tracker.signals(), "hold": None})
            read[system.model] = tracker.document.to_dict(), shape, plant.tracker.document.hold or ()
        registrations[id], shape, held = read[system.model]
        period(system, shape, f"systems.{id}")
        for name in held:
            if name in system.signals and system.signals[name].on_change is None:
                system.signals[name].on_change = True
    return registrations


def _summary(wiring: "Wiring") -> str:
    lines = []
    for id, system in wiring.systems.items():
        lines.append(f"{id}, from {wiring.sources[str(system.source)].url}")
        width = max(map(len, system.signals))
        for name, signal in system.signals.items():
            origin = f"always {signal.constant:g}" if signal.tag is None else signal.tag
            notes = [signal.value and f"field {signal.value}", signal.on_change and "on change"]
            lines.append(f"  {name:{width}}  " + ", ".join([origin, *(note for note in notes if note)]))
    return "\n".join(lines)


def _run(connector: "Connector") -> bool:
    import asyncio
    import logging
    import signal
    import warnings

    from lzservice.telemetry.logging import configure_logging

    configure_logging()
    # The libraries log each failed attempt, with a traceback, and the client warns; we tell of both once.
    for library in ("asyncua", "mqtt"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", category=UserWarning, module="lzservice.connect")

    async def run() -> bool:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        return await connector.run(stop)

    # On Windows, aiomqtt cannot use the default loop.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(run())
