"""Starting the sources and the feeds of a file, and stopping them in good order."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from lzservice.client import Client
from lzservice.connect.feed import Feed
from lzservice.connect.notes import Notes
from lzservice.connect.source import Source, Wire
from lzservice.connect.tasks import cancel, first_of
from lzservice.connect.wiring import Wiring
from lzservice.files.libraries import optional

GRACE_SECONDS = 8.0
"""How long the last samples may take to send. Docker kills a container 10 s after asking it to stop."""
_REQUESTS_AT_ONCE = 8


class Connector:
    """Everything that a file describes. Making one checks the file, and opens no connection.

    Parameters
    ----------
    folder : Path
        Where the file's relative paths start.
    registrations : mapping
        For each system that names a model file, what to register it with.
    """

    def __init__(
        self, wiring: Wiring, folder: Path, registrations: Mapping[str, Mapping[str, Any]], client: Client
    ) -> None:
        self._turns = asyncio.Semaphore(_REQUESTS_AT_ONCE)
        self._feeds = {
            id: Feed(id, wiring, registrations.get(id), client, self._in_thread) for id in wiring.systems
        }
        self._sources: list[Source] = []
        for name, document in wiring.sources.items():
            wires = [
                Wire(id, signal_name, signal, self._feeds[id].receive)
                for id, system in wiring.systems.items()
                for signal_name, signal in system.signals.items()
                if system.source == name and signal.tag is not None
            ]
            if wires:
                self._sources.append(_kind(document.is_opcua)(name, document, wires, folder))

    async def run(self, stop: asyncio.Event) -> bool:
        """Feed the systems until `stop` is set. Return whether the service has all that was received."""
        listening = [asyncio.create_task(source.run()) for source in self._sources]
        sending = [asyncio.create_task(_send(feed)) for feed in self._feeds.values()]
        stopping = asyncio.create_task(stop.wait())
        try:
            await first_of([*listening, *sending, stopping])
            with suppress(TimeoutError):
                async with asyncio.timeout(GRACE_SECONDS):
                    await cancel(listening)
                    while any(feed.unsent for feed in self._feeds.values()):
                        await first_of(sending, 0.05)
        finally:
            await cancel([*listening, *sending, stopping])
        unsent = {id: feed.unsent for id, feed in self._feeds.items() if feed.unsent}
        for id, count in unsent.items():
            Notes(system=id).warn(
                "unsent", f"stopped with {count:,} samples or values unsent, which are lost"
            )
        return not unsent

    async def _in_thread(self, request: Callable[[], Any]) -> Any:
        """Run a request in a thread that the process need not wait for, should the service hang."""
        outcome: Future[Any] = Future()

        def run() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(request())
                except BaseException as error:
                    outcome.set_exception(error)

        async with self._turns:
            threading.Thread(target=run, daemon=True).start()
            return await asyncio.wrap_future(outcome)


def _kind(is_opcua: bool) -> type[Source]:
    if is_opcua:
        optional("asyncua", "OPC UA", "opcua")
        from lzservice.connect.opcua import OpcUa

        return OpcUa
    optional("aiomqtt", "MQTT", "mqtt")
    from lzservice.connect.mqtt import Mqtt

    return Mqtt


async def _send(feed: Feed) -> None:
    await feed.start()
    await feed.run()
