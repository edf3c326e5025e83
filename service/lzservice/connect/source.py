"""What the two protocols share: whom a tag feeds, a value's checks, and connecting again for ever."""

import asyncio
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from lzcore import InvalidInput
from lzcore.forms import LARGEST
from lzservice.connect import wiring
from lzservice.connect.events import SECOND, Event, Lost, now, span
from lzservice.connect.notes import Notes
from lzservice.files.numbers import Sentinels, is_no_reading, parse
from lzservice.files.text import quoted

Receiver = Callable[[Event], None]
BEAT_SECONDS = 0.25
"""How often a source is made to prove that it is there."""
PATIENCE_SECONDS = 5.0
"""How long it may take to answer."""
_SWITCH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class Unusable(Exception):
    """Why what a tag sent cannot be used."""


class Wire:
    """One signal of one system. `field` is its place in the user's file."""

    def __init__(self, system: str, name: str, signal: wiring.Signal, receive: Receiver) -> None:
        self.name, self.signal, self.receive = name, signal, receive
        self.tag = str(signal.tag)
        self.field = f"systems.{system}.signals.{name}"
        self._missing = Sentinels(signal.missing)
        self._notes = Notes(system=system, signal=name)

    def number(self, cell: str) -> float | None:
        """Return the value that a tag's text stands for, or None if it is declared as `missing`."""
        value = _SWITCH.get(cell.lower(), None if "," in cell or " " in cell else parse(cell, "."))
        if self._missing.include(cell, value):
            return None
        if value is None and is_no_reading(cell):
            raise Unusable(f"the value is {quoted(cell)}")
        if value is None or not abs(value := value * self.signal.scale + self.signal.offset) <= LARGEST:
            raise Unusable(f"the value {quoted(cell)} is not a usable number")
        return value

    def warn(self, kind: str, cause: object, outcome: str = "; it counts as not known") -> None:
        """Log a fault in what the tag sent."""
        self._notes.warn(kind, f"{quoted(self.tag)}: {cause}{outcome}")


class Source(ABC):
    """A connection that only listens. Making one checks its part of the file, and opens nothing."""

    faults: tuple[type[BaseException], ...]
    """What the protocol's library raises when the other side fails or refuses."""

    def __init__(self, name: str, document: wiring.Source, wires: Sequence[Wire], folder: Path) -> None:
        self._document, self._wires, self._folder = document, wires, folder
        self._field = f"sources.{name}"
        self._notes = Notes(source=name)
        self._receivers = list(dict.fromkeys(wire.receive for wire in wires))
        self._password = self._secret("password")
        self._has_failed = False
        self._pause = 0.0

    async def run(self) -> NoReturn:
        """Listen until cancelled."""
        while True:
            try:
                await self._listen()
            except (Exception, asyncio.CancelledError) as error:
                # A library may hide our cancellation behind a failed goodbye, or cancel its own request.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from error
                # Whatever one source does, the other sources go on and the buffers are kept.
                trace = None if isinstance(error, self.faults) else error
                cause = f"no connection to {self._document.url}: {self._cause(error)}"
                self._notes.warn("outage", cause, trace)
            finally:
                self._tell_all(Lost())
            self._has_failed = True
            self._pause = min(max(2 * self._pause, 0.25), 5.0)
            await asyncio.sleep(self._pause * random.uniform(0.5, 1))

    @abstractmethod
    async def _listen(self) -> None:
        """Connect, and pass on events until one of `faults` is raised."""

    def _connected(self) -> None:
        self._pause = 0.0
        self._notes.mended("outage")
        self._notes.tell(f"listening to {self._document.url}")

    def _cause(self, error: BaseException) -> str:
        return str(error) or (
            "no answer in time" if isinstance(error, TimeoutError) else type(error).__name__
        )

    def _tell_all(self, event: Event) -> None:
        for receive in self._receivers:
            receive(event)

    def _checked(self, time: int) -> int:
        """Refuse a stamp from the future: the service would take no sample before it ever after."""
        if (lead := time - now()) > self._document.ahead * SECOND:
            raise Unusable(
                f"the stamp is {span(lead)} ahead of this machine's clock; set the clocks, or the source's "
                "`ahead` or `zone`"
            )
        return time

    def _secret(self, name: str) -> str | None:
        secret: wiring.Secret | None = getattr(self._document, name)
        return None if secret is None else secret.read(self._folder, f"{self._field}.{name}")

    def _files(self, *names: str) -> Mapping[str, Path]:
        """Return the files that these fields name, by field."""
        paths = {name: self._folder / path for name in names if (path := getattr(self._document, name))}
        for name, path in paths.items():
            try:
                path.open("rb").close()
            except OSError as error:
                raise InvalidInput(f"{self._field}.{name}: {path}: {error.strerror}") from None
        return paths
