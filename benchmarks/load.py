"""A load generator light enough to share two cores with what it measures. Requests are built beforehand."""

import json
import re
import selectors
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


def request(method: str, path: str, body: object = None) -> bytes:
    content = b"" if body is None else json.dumps(body).encode()
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content


@dataclass
class Tally:
    """The latencies of some requests, and the time that they took in all."""

    seconds: float = 0.0
    latencies: list[float] = field(default_factory=list)

    @property
    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def milliseconds(self, percentile: float) -> float:
        return 1000 * float(np.percentile(self.latencies, percentile))


@dataclass
class _Client:
    connection: socket.socket
    requests: Iterator[bytes]
    sent_at: float = 0.0
    received: bytearray = field(default_factory=bytearray)

    def send_next(self) -> bool:
        if (data := next(self.requests, None)) is not None:
            self.received.clear()
            self.sent_at = time.perf_counter()
            self.connection.sendall(data)
        return data is not None

    def has_answer(self) -> bool:
        if not (chunk := self.connection.recv(2**20)):
            raise ConnectionError("the server closed the connection")
        self.received += chunk
        end = self.received.find(b"\r\n\r\n")
        length = _LENGTH.search(self.received, 0, max(end, 0))
        if length is None or len(self.received) < end + 4 + int(length[1]):
            return False
        if not self.received.startswith(b"HTTP/1.1 20"):
            raise RuntimeError(self.received.decode())
        return True


def drive(port: int, scripts: Sequence[Sequence[bytes]], tally: Tally) -> None:
    """Send each script on a connection of its own, one request after another, and add to `tally`."""
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        connections = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in scripts]
        start = time.perf_counter()
        for connection, script in zip(connections, scripts, strict=True):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if (client := _Client(connection, iter(script))).send_next():
                selector.register(connection, selectors.EVENT_READ, client)
        while selector.get_map():
            for key, _ in selector.select():
                if (client := key.data).has_answer():
                    tally.latencies.append(time.perf_counter() - client.sent_at)
                    if not client.send_next():
                        selector.unregister(client.connection)
        tally.seconds += time.perf_counter() - start
