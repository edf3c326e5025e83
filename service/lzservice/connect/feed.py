"""One system's way from events to the service, with the buffer that rides out the service's outages."""

import asyncio
import random
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NoReturn

from lzcore import InvalidInput
from lzservice.client import Client, ClientError, Refused
from lzservice.connect import wiring
from lzservice.connect.delivery import LARGEST_BATCH, Delivery, shape_of
from lzservice.connect.events import Beat, Event, Lost, Point, Snapshot, iso
from lzservice.connect.grid import Grid
from lzservice.connect.instants import Instants
from lzservice.connect.notes import Notes
from lzservice.connect.pairing import Late, Pairing, Sample, Shape, period
from lzservice.files.text import listed

InThread = Callable[[Callable[[], Any]], Awaitable[Any]]


class Feed:
    """Takes a source's events at any time, and sends the samples whenever the service takes them.

    Parameters
    ----------
    id, document
        The system's id, and the file that it is in.
    registration : mapping, optional
        What to register it with, if the service lacks it.
    in_thread : callable
        Runs a request away from the event loop.
    """

    def __init__(
        self,
        id: str,
        document: wiring.Wiring,
        registration: Mapping[str, Any] | None,
        client: Client,
        in_thread: InThread,
    ) -> None:
        self._id, self._system, self._capacity = id, document.systems[id], document.buffer
        self._registration, self._client, self._in_thread = registration, client, in_thread
        self._is_opcua = document.sources[str(self._system.source)].is_opcua
        self._stream = client.bank(id) if self._system.bank else client.system(id)
        self._notes = Notes(system=id)
        self._shape: Shape | None = None
        self._pairing: Pairing | None = None
        self._delivery: Delivery | None = None
        # Values cannot be paired until the service has said what the system is like.
        self._early: deque[Event] = deque()
        self._early_values = 0
        self._standing: dict[str, Snapshot] = {}  # what the dropped ones left each signal at
        self._buffer: deque[Sample | Late] = deque()
        self._sending: deque[Sample | Late] = deque()  # belongs to the thread while a request runs
        self._has_work = asyncio.Event()
        self._dropped = 0

    @property
    def unsent(self) -> int:
        """The samples, or values not yet paired, that the service is not known to have."""
        return len(self._buffer) + len(self._sending) + self._early_values

    def receive(self, event: Event) -> None:
        """Take what the source tells."""
        if self._pairing is None:
            self._keep(event)
            return
        if ready := self._pairing.take(event):
            self._buffer += ready
            self._has_work.set()
        while len(self._buffer) > self._capacity:
            self._drop(self._buffer.popleft().time)

    def _keep(self, event: Event) -> None:
        early = self._early
        if len(early) > 1 and all(isinstance(each, Beat) for each in (early[-2], early[-1], event)):
            early.pop()  # of a run of beats, the first and the last tell all
        early.append(event)
        self._early_values += isinstance(event, Point)
        while len(early) > self._capacity * (len(self._system.signals) + 2):
            oldest = early.popleft()
            if isinstance(oldest, Lost):
                self._standing.clear()
            elif not isinstance(oldest, Beat):
                self._standing.pop(oldest.name, None)
            if isinstance(oldest, Point | Snapshot) and oldest.value is not None:
                self._standing[oldest.name] = Snapshot(oldest.name, oldest.time, oldest.value, oldest.arrival)
            if isinstance(oldest, Point):
                self._early_values -= 1
                self._drop(oldest.time)

    def _drop(self, time: int) -> None:
        self._dropped += 1
        self._notes.warn("full", f"the buffer of {self._capacity:,} is full; all up to {iso(time)} is lost")

    async def start(self) -> None:
        """Ask the service about the system, and raise what will not mend by waiting."""
        try:
            await self._bind()
        except ClientError as error:
            if isinstance(error, Refused) and error.status != 404:
                raise
            self._wait_for(error)

    async def run(self) -> NoReturn:
        """Send until cancelled."""
        pause = 0.0
        while True:
            try:
                await self._work()
            except (ClientError, InvalidInput) as error:
                if isinstance(error, Refused) and error.status == 404:
                    self._delivery = None
                self._wait_for(error)
                pause = min(max(2 * pause, 0.1), 3.0)
                await asyncio.sleep(pause * random.uniform(0.5, 1))
            else:
                pause = 0.0

    def _wait_for(self, error: Exception) -> None:
        is_absent = isinstance(error, Refused) and error.status == 404
        cause = "it is not registered; register it, or give its `model`" if is_absent else error
        self._notes.warn("waiting", f"keeping the samples for later: {cause}")

    async def _work(self) -> None:
        if (delivery := self._delivery) is None or delivery.has_doubts:
            await self._bind()
            return
        if not self._sending and not self._buffer:
            self._has_work.clear()
            await self._has_work.wait()
        while self._buffer and len(self._sending) < LARGEST_BATCH:
            self._sending.append(self._buffer.popleft())
        stored = delivery.stored
        await self._in_thread(lambda: delivery.send(self._sending))
        if delivery.stored > stored:
            self._notes.mended("waiting", f"the service takes samples again; {self.unsent:,} are still to go")
            self._notes.mended(
                "full", f"{self._dropped:,} were lost from the full buffer; they count as a gap"
            )
            self._dropped = 0
            if not stored:
                self._notes.tell("the first sample is stored")

    async def _bind(self) -> None:
        """Learn what the system is like, and where its samples stand."""
        shape = shape_of(await self._in_thread(self._describe))
        step = period(self._system, shape, f"systems.{self._id}")
        if self._delivery is not None and shape == self._shape:
            self._delivery.has_doubts = False
            return
        self._delivery = await self._in_thread(lambda: Delivery(self._stream, shape, step, self._notes))
        if shape == self._shape:
            return
        if self._shape is not None:
            self._notes.warn("shape", f"the system has changed, so {self.unsent:,} samples for it are lost")
            self._buffer.clear()
            self._sending.clear()
        if unwired := [name for name in shape.inputs if name not in self._system.signals]:
            self._notes.warn("unwired", f"the inputs {listed(unwired)} have no tag, so they are never known")
        kind = Instants if shape.is_free else Grid
        self._shape, self._pairing = shape, kind(self._system, shape, step, self._is_opcua, self._notes)
        self._early.extendleft(self._standing.values())
        self._early_values, self._standing = 0, {}
        while self._early:
            self.receive(self._early.popleft())

    def _describe(self) -> Mapping[str, Any]:
        try:
            return self._stream.describe()
        except Refused as refusal:
            if refusal.status != 404 or self._registration is None:
                raise
        self._client.register(self._id, **self._registration)
        self._notes.tell(f"registered from {self._system.model}")
        return self._stream.describe()
