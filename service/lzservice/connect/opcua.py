"""Listening to an OPC UA server, by one subscription. Nothing is ever written, and no method is called."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import nodeid_to_binary
from asyncua.ua.uaerrors._base import UaError
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from lzcore import InvalidInput
from lzservice.connect import wiring
from lzservice.connect.events import Beat, Doubt, Point, Snapshot, from_date, now
from lzservice.connect.source import BEAT_SECONDS, PATIENCE_SECONDS, Source, Unusable, Wire
from lzservice.files.text import quoted

_QUEUE = 1000
_RETRY_SECONDS = 10.0
_OVERFLOW = 0x480
"""The bits of a status which say that the server's queue has dropped values before this one."""
_NO_FILTER = {StatusCodes.BadMonitoredItemFilterUnsupported, StatusCodes.BadFilterNotAllowed}
_DER = serialization.Encoding.DER


class _Identity(NamedTuple):
    """Our certificate and key, and the server's certificate, in DER; and the name that ours gives us."""

    certificate: bytes
    key: bytes
    server: bytes
    uri: str


class OpcUa(Source):
    """Monitors the nodes of its wires."""

    faults = (UaError, OSError, InvalidSignature)

    def __init__(self, name: str, document: wiring.Source, wires: Sequence[Wire], folder: Path) -> None:
        super().__init__(name, document, wires, folder)
        by_tag: dict[str, list[Wire]] = defaultdict(list)
        for wire in wires:
            by_tag[wire.tag].append(wire)
        self._nodes = [(_node_id(some[0]), some) for some in by_tag.values()]
        self._identity = self._read_identity() if document.certificate else None
        self._latest: dict[int, tuple[int, tuple[bool, object]]] = {}

    def _read_identity(self) -> _Identity:
        files = self._files("certificate", "private_key", "server_certificate")
        password = self._secret("private_key_password")

        def load(name: str, pem: Any, der: Any, *more: object) -> Any:
            data = files[name].read_bytes()
            try:
                return (pem if b"-----BEGIN" in data else der)(data, *more)
            except (ValueError, TypeError, UnsupportedAlgorithm):
                or_else = ", or needs another private_key_password" * (name == "private_key")
                raise InvalidInput(f"{self._field}.{name} is not one in PEM or DER{or_else}") from None

        ours, theirs = (
            load(name, x509.load_pem_x509_certificate, x509.load_der_x509_certificate)
            for name in ("certificate", "server_certificate")
        )
        loaders = serialization.load_pem_private_key, serialization.load_der_private_key
        key = load("private_key", *loaders, password and password.encode())
        if key.public_key() != ours.public_key():
            raise InvalidInput(f"{self._field}.private_key is not the key of the certificate")
        names = [
            each.value for each in ours.extensions if isinstance(each.value, x509.SubjectAlternativeName)
        ]
        if not (uris := names and names[0].get_values_for_type(x509.UniformResourceIdentifier)):
            raise InvalidInput(f"{self._field}.certificate needs a URI in its subjectAltName, for OPC UA")
        plain = key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        return _Identity(ours.public_bytes(_DER), plain, theirs.public_bytes(_DER), uris[0])

    async def _client(self) -> Client:
        document, address = self._document, urlsplit(self._document.url)
        if address.port is None:
            address = address._replace(netloc=f"{address.netloc}:{wiring.PORTS[address.scheme]}")
        client = Client(address.geturl(), timeout=PATIENCE_SECONDS, watchdog_intervall=PATIENCE_SECONDS)
        client.name = client.description = "linezono connect"
        client.session_timeout = 30_000  # a controller has few sessions, and a lost one takes up its place
        client.application_uri = self._identity.uri if self._identity else "urn:linezono:connect"
        if document.username:
            client.set_user(document.username)
        if self._password:
            client.set_password(self._password)
        if identity := self._identity:
            policy = getattr(security_policies, f"SecurityPolicy{document.policy}")
            mode = ua.MessageSecurityMode[document.mode]
            await client.set_security(policy, identity.certificate, identity.key, None, identity.server, mode)
        return client

    async def _listen(self) -> None:
        client = await self._client()
        try:
            await client.connect()
            await self._follow(client)
        finally:
            with suppress(*self.faults):  # the connection may be gone already
                async with asyncio.timeout(1):
                    await client.disconnect()
            client.disconnect_socket()

    async def _follow(self, client: Client) -> None:
        # asyncua's own Subscription hides the keep-alives, and renews itself with no word of the gap.
        answers: asyncio.Queue[tuple[ua.PublishResult, float]] = asyncio.Queue()
        wanted: Any = ua.CreateSubscriptionParameters()
        wanted.RequestedPublishingInterval, wanted.PublishingEnabled = 1000 * BEAT_SECONDS, True
        wanted.RequestedMaxKeepAliveCount, wanted.RequestedLifetimeCount = 1, 120
        asked = time.monotonic()
        given = await client.uaclient.create_subscription(
            wanted, lambda answer: answers.put_nowait((answer, time.monotonic()))
        )
        patience = PATIENCE_SECONDS + given.RevisedPublishingInterval / 1000 * given.RevisedMaxKeepAliveCount
        self._latest.clear()
        absent = await self._monitor(client, given.SubscriptionId, range(len(self._nodes)))
        self._connected()
        tried, expected = time.monotonic(), None
        while True:
            async with asyncio.timeout(patience):
                answer, arrival = await answers.get()
            message = answer.NotificationMessage
            if any(isinstance(each, ua.StatusChangeNotification) for each in message.NotificationData or ()):
                raise ConnectionError("the connection has ended")
            if expected not in (None, message.SequenceNumber):
                raise ConnectionError("a message of the server was lost")
            # A keep-alive has no data, and bears the number of the next message that will.
            if message.NotificationData:
                expected = message.SequenceNumber % (2**32 - 1) + 1
            for notification in message.NotificationData or ():
                self._take_all(getattr(notification, "MonitoredItems", None) or [], arrival)
            if not answer.MoreNotifications:
                # The server wrote this answer after we had asked for it, on receiving the one before.
                clock = from_date(message.PublishTime) - round(1e6 * (arrival - asked))
                self._tell_all(Beat(asked, min(clock, now() + round(1e6 * self._document.ahead))))
            asked = arrival
            if absent and time.monotonic() > tried + _RETRY_SECONDS:
                absent, tried = await self._monitor(client, given.SubscriptionId, absent), time.monotonic()

    async def _monitor(
        self, client: Client, subscription: int, handles: Sequence[int], by_stamp: bool = True
    ) -> list[int]:
        """Monitor some nodes, and return those that the server lacks for now."""
        namespaces = await client.get_namespace_array()
        absent, unfiltered = [], []
        for start in range(0, len(handles), 100):  # servers limit the nodes in one call
            request: Any = ua.CreateMonitoredItemsParameters()
            request.SubscriptionId, request.TimestampsToReturn = subscription, ua.TimestampsToReturn.Both
            some = handles[start : start + 100]
            request.ItemsToCreate = [self._item(handle, namespaces, by_stamp) for handle in some]
            for handle, result in zip(
                some, await client.uaclient.create_monitored_items(request), strict=False
            ):
                wire = self._nodes[handle][1][0]
                if by_stamp and result.StatusCode.value in _NO_FILTER:
                    unfiltered.append(handle)
                elif not result.StatusCode.is_good():
                    absent.append(handle)
                    wire.warn("node", f"the server answers {result.StatusCode.name}")
                elif result.RevisedQueueSize == 1:
                    wire.warn(
                        "queue", "the server keeps only the latest value", ", so quick changes are lost"
                    )
        return absent + (await self._monitor(client, subscription, unfiltered, False) if unfiltered else [])

    def _item(self, handle: int, namespaces: list[str], by_stamp: bool) -> Any:
        node: Any = self._nodes[handle][0]
        if uri := getattr(node, "NamespaceUri", None):
            index: Any = namespaces.index(uri) if uri in namespaces else 65535  # which no server has
            node = ua.NodeId(node.Identifier, index, node.NodeIdType)
        item: Any = ua.MonitoredItemCreateRequest()
        item.ItemToMonitor.NodeId, item.ItemToMonitor.AttributeId = node, AttributeIds.Value
        item.MonitoringMode = ua.MonitoringMode.Reporting
        wanted = item.RequestedParameters
        wanted.ClientHandle, wanted.QueueSize, wanted.DiscardOldest = handle, _QUEUE, True
        wanted.SamplingInterval = 1000 * self._document.sampling
        if by_stamp:  # the same value with a new stamp is a new reading
            wanted.Filter = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp)
        return item

    def _take_all(self, items: list[Any], arrival: float) -> None:
        """Take the nodes' first values before any that came after them: a server lists them node by node."""
        later = []
        for item in items:
            if item.ClientHandle in self._latest:
                later.append(item)
            else:
                self._take(item.ClientHandle, item.Value, arrival)
        for item in later:
            self._take(item.ClientHandle, item.Value, arrival)

    def _take(self, handle: int, data: ua.DataValue, arrival: float) -> None:
        status, content = data.StatusCode or ua.StatusCode(), data.Value and data.Value.Value
        dates = (data.SourceTimestamp, data.ServerTimestamp if status.is_good() else None)
        stamp = next((from_date(date) for date in dates if date and date.year > 1601), None)
        before, state = self._latest.get(handle), (status.is_good(), content)
        self._latest[handle] = (stamp or (before[0] if before else 0), state)
        # The first value is whatever the node had. So is one whose quality changes under an old stamp.
        is_new = False
        if before is not None and stamp is not None:
            is_new = stamp > before[0] or (stamp < before[0] and state[0] and before[1][0])
        for wire in self._nodes[handle][1]:
            if status.value & _OVERFLOW == _OVERFLOW:
                wire.warn("overflow", "the server has dropped values", "; raise the source's `sampling`")
                wire.receive(Doubt(wire.name))
            elif before is not None and not is_new and state == before[1]:
                continue
            try:
                if stamp is None and status.is_good():
                    raise Unusable("the server gives no stamp")
                stamp = stamp and self._checked(stamp)
            except Unusable as error:
                wire.warn("stamp", error)
                wire.receive(Doubt(wire.name))
                continue
            value = _value(wire, status, content)
            if is_new and stamp is not None:
                wire.receive(Point(wire.name, stamp, value, arrival))
                continue
            if before is not None:
                wire.receive(Doubt(wire.name))
            if value is not None:
                wire.receive(Snapshot(wire.name, stamp, value, arrival))

    def _cause(self, error: BaseException) -> str:
        cause = super()._cause(error)
        if any(word in cause for word in ("BadUserAccessDenied", "BadIdentityToken")):
            return f"{cause}; check username and password"
        if any(word in cause for word in ("ertificate", "BadSecurity", "No matching endpoints")):
            return f"{cause}; check policy and mode, and that each side trusts the other's certificate"
        return cause


def _value(wire: Wire, status: ua.StatusCode, content: object) -> float | None:
    try:
        if not status.is_good():
            raise Unusable(f"the quality is {ua.StatusCode(ua.UInt32(status.value & 0xFFFF0000)).name}")
        if not isinstance(content, int | float | str):
            raise Unusable(f"the value is {'empty' if content is None else 'not a single number'}")
        return wire.number(wiring.as_text(content).strip())
    except Unusable as error:
        wire.warn("value", error)
        return None


def _node_id(wire: Wire) -> ua.NodeId:
    try:
        node = ua.NodeId.from_string(wire.tag)
        nodeid_to_binary(node)
    except Exception:  # a number out of range is any of four kinds of error
        raise InvalidInput(
            f"{wire.field} is {quoted(wire.tag)}, which is not a node id; write it as ns=2;s=Tank.Level, "
            "ns=2;i=1001 or nsu=URI;s=Tank.Level"
        ) from None
    return node
