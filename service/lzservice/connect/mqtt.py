"""Listening to an MQTT broker. Nothing is ever published."""

import asyncio
import re
import secrets
import ssl
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn
from urllib.parse import urlsplit

import aiomqtt

from lzcore import InvalidInput
from lzservice.connect import wiring
from lzservice.connect.events import Beat, Doubt, Point, Snapshot, now
from lzservice.connect.payloads import Reader, content_of
from lzservice.connect.source import BEAT_SECONDS, PATIENCE_SECONDS, Source, Unusable, Wire
from lzservice.connect.tasks import cancel, first_of
from lzservice.files.text import quoted

_ONLINE = {"online", "connected", "up", "on", "true", "1"}
_STATUS_FIELDS = {"online", "connected", "status", "state", "value"}
_LONGEST_DELAY = 2.0
"""A message that may have been under way for more seconds than this cannot be stamped on arrival."""


class _Arrived(NamedTuple):
    """A message, when it came by both clocks, and the most seconds that it was under way from the broker."""

    message: aiomqtt.Message
    time: int
    arrival: float
    delay: float


class Mqtt(Source):
    """Subscribes to the topics of its wires."""

    faults = (aiomqtt.MqttError, OSError)

    def __init__(self, name: str, document: wiring.Source, wires: Sequence[Wire], folder: Path) -> None:
        super().__init__(name, document, wires, folder)
        self._tls = self._tls_context() if document.scheme == "mqtts" else None
        self._id = document.client_id or f"linezono{secrets.token_hex(7)}"
        self._readers: dict[str, list[Reader]] = defaultdict(list)
        self._published_by: dict[str, list[Wire]] = defaultdict(list)
        for wire in wires:
            self._readers[wire.tag].append(Reader(wire))
            if wire.signal.status:
                self._published_by[wire.signal.status].append(wire)
        self._offline: set[str] = set()
        self._heard = 0.0

    def _tls_context(self) -> ssl.SSLContext:
        files = self._files("ca", "certificate", "private_key")
        try:
            context = ssl.create_default_context(cafile=files.get("ca"))
        except ssl.SSLError:
            raise InvalidInput(f"{self._field}.ca holds no certificate in PEM") from None
        if "certificate" in files:
            password = self._secret("private_key_password") or ""  # with None, OpenSSL asks the terminal
            try:
                context.load_cert_chain(files["certificate"], files["private_key"], password)
            except OSError:
                raise InvalidInput(
                    f"{self._field}.certificate and private_key are not a pair in PEM, or the key needs "
                    "another private_key_password"
                ) from None
        return context

    async def _listen(self) -> None:
        inbox: list[_Arrived] = []
        source, address = self, urlsplit(self._document.url)

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                inbox.append(_Arrived(item, now(), time.monotonic(), time.monotonic() - source._heard))

        async with aiomqtt.Client(
            str(address.hostname),
            address.port or wiring.PORTS[address.scheme],
            username=self._document.username,
            password=self._password,
            identifier=self._id,
            tls_context=self._tls,
            timeout=PATIENCE_SECONDS,
            queue_type=Inbox,
        ) as client:
            # No message comes by this way, but the end of the connection does.
            tasks = [
                asyncio.ensure_future(each) for each in (anext(client.messages), self._follow(client, inbox))
            ]
            try:
                await first_of(tasks)
            finally:
                self._empty(inbox)
                await cancel(tasks)

    async def _follow(self, client: aiomqtt.Client, inbox: list[_Arrived]) -> NoReturn:
        self._heard = time.monotonic()
        self._offline.clear()
        await self._subscribe(client)
        self._connected()
        while True:
            beat = Beat(time.monotonic(), now())
            # This changes nothing, and its answer comes after all that the broker sent before.
            await client.unsubscribe(f"{self._id}/none")
            self._heard = beat.heard
            self._empty(inbox)
            self._tell_all(beat)
            await asyncio.sleep(BEAT_SECONDS)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        # A publisher's status comes first, since it says whether its retained values hold.
        topics = list(dict.fromkeys([*self._published_by, *self._readers]))
        for start in range(0, len(topics), 8):  # some brokers take no more at once
            # A session that is not kept gains nothing by acknowledgements, and while a broker waits for
            # those, it holds messages back or drops them.
            some = topics[start : start + 8]
            asked = time.monotonic()
            codes: Any = await client.subscribe([(topic, 0) for topic in some])
            self._heard = asked
            for topic, code in zip(some, codes, strict=False):
                if code.is_failure:
                    self._notes.warn(topic, f"the broker refuses the topic {quoted(topic)}; check the rights")

    def _empty(self, inbox: list[_Arrived]) -> None:
        for arrived in inbox:
            topic, content = arrived.message.topic.value, content_of(arrived.message.payload)
            if topic in self._published_by:
                self._take_status(topic, content)
            for reader in self._readers.get(topic, ()):
                with _or_doubt(reader.wire):
                    for record in reader.records(content):
                        with _or_doubt(reader.wire):
                            self._take(reader, record, arrived)
        inbox.clear()

    def _take_status(self, topic: str, content: Any) -> None:
        if isinstance(content, dict):
            content = next((item for name, item in content.items() if name.lower() in _STATUS_FIELDS), None)
        if str(content).lower() in _ONLINE:
            self._offline.discard(topic)
            self._notes.mended(topic, f"{quoted(topic)} says that its publisher is back")
            return
        self._offline.add(topic)
        self._notes.warn(
            topic, f"{quoted(topic)} does not say online, so its publisher's values are not held"
        )
        for wire in self._published_by[topic]:
            wire.receive(Doubt(wire.name))

    def _take(self, reader: Reader, record: Any, arrived: _Arrived) -> None:
        wire, is_retained = reader.wire, arrived.message.retain
        if is_retained and not self._trusts_retained(wire):
            if wire.signal.on_change:
                wire.warn("retained", "the retained value may be out of date (see `retained`)")
            return
        if wire.signal.time != wiring.ARRIVAL:
            stamp = self._checked(reader.time(record))
        elif arrived.delay <= _LONGEST_DELAY:
            stamp = arrived.time
        else:
            raise Unusable("the connection stalled, so the time of a message with no stamp is in doubt")
        try:
            value = reader.value(record)
        except Unusable as error:
            wire.warn("value", error)
            value = None
        if not is_retained:
            wire.receive(Point(wire.name, stamp, value, arrived.arrival))
        elif value is not None:
            wire.receive(Snapshot(wire.name, stamp, value, arrived.arrival))

    def _trusts_retained(self, wire: Wire) -> bool:
        """A broker that was away may have missed a change, and a publisher that is away sends none."""
        policy = self._document.retained
        is_trusted = policy == "always" or (policy == "start" and not self._has_failed)
        return is_trusted and wire.signal.status not in self._offline

    def _cause(self, error: BaseException) -> str:
        if isinstance(error, aiomqtt.MqttCodeError) and error.rc in (134, 135):
            return f"{error}; check username and password"
        return (
            "the connection has ended"
            if re.search("unsubscribe|iteration", str(error))
            else super()._cause(error)
        )


@contextmanager
def _or_doubt(wire: Wire) -> Iterator[None]:
    """A message that cannot be read may have told of a change."""
    try:
        yield
    except Unusable as error:
        wire.warn("message", error)
        wire.receive(Doubt(wire.name))
