"""Systems and banks in the store: format 2.

Ids are spread over 64 hash tags, so that a stream and its entry in the index change atomically on a
Cluster too. With ``P`` for ``lz:{TAG}:systems`` or ``lz:{TAG}:banks``:

``P``
    A sorted set of the ids.
``P:health``
    The same ids by their health; see `lzservice.store.roster`.
``P:head:ID``
    A hash of the fields of `Head`.
``P:journal:ID``
    A list of the changes since the head's ``state``: the revision that each made, a space, the change.
``P:log:ID``
    The history, as a Redis stream. Entry ``K-1`` has the fields ``e``, sample K's fingerprint and then
    its enclosure, and ``s``, the sample.
``P:late:ID``
    A sorted set of the readings that came late, scored by K.

Format 1 has no journal, no late readings, no ``s``, and no field of `Head` past ``state`` but ``format``. It
is read as it is, and becomes format 2 when its ``state`` is next written.
"""

import heapq
import itertools
import random
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lzservice.errors import Unavailable
from lzservice.store import scripts
from lzservice.store.connection import Store
from lzservice.store.roster import NEVER, Roster, roster_of

FORMAT = b"2"
FORMATS = (b"1", FORMAT)
FINGERPRINT_BYTES = 12
_TAGS = 64
_READ_BYTES = 2**20
_LATEST = ("revision", "enclosure", "received", "due")
_RANDOM = random.Random()  # seeded by the system, and out of reach of any library's seed()


def new_token() -> bytes:
    """Return a value for an incarnation or a revision. It must be new, but need not be secret."""
    return b"%024x" % _RANDOM.getrandbits(96)


class Head(NamedTuple):
    """What is stored about a stream beside its journal and its history."""

    #: Random, and fixed from registration to deletion.
    incarnation: bytes
    #: The registration body, and what it implies, as JSON.
    document: bytes
    description: bytes
    #: A digest of the document: equal digests can share an observer.
    digest: bytes
    #: Random, and new at each change. Not even a deletion or a failover brings a value back.
    revision: bytes
    enclosure: bytes
    #: The position before the journal, and the revision that it had.
    state: bytes
    base: bytes
    #: The name of the latest change, unless that was a sample.
    change: bytes = b""
    #: In Unix seconds: when the latest sample arrived, and when the stream goes stale.
    received: bytes = b""
    due: bytes = b""
    #: The first sample under the present model, if that has replaced another.
    retuned: bytes = b""
    format: bytes = FORMAT


class Latest(NamedTuple):
    """What is served of a stream with no computation."""

    revision: bytes
    enclosure: bytes
    received: float | None
    due: float
    #: Only in format 1, whose enclosure does not tell its health.
    old_description: bytes | None = None


class Entry(NamedTuple):
    """One sample in the history: a fingerprint of its content, and its answer as JSON."""

    k: int
    fingerprint: bytes
    enclosure: bytes
    #: The sample itself, and the readings that it got later. They are read only on request.
    sample: bytes = b""
    late: Sequence[bytes] = ()


class Tail(NamedTuple):
    """The head of a stream and a run of its history, read at one instant."""

    incarnation: bytes
    revision: bytes
    enclosure: bytes
    change: bytes | None
    due: float
    entries: list[Entry]


class Loaded(NamedTuple):
    """What it takes to compute a stream's position, read at one instant."""

    format: bytes
    incarnation: bytes
    revision: bytes
    digest: bytes
    enclosure: bytes
    received: bytes | None
    due: bytes | None
    retuned: bytes | None
    #: None if `journal` goes on from the revision that the reader has.
    state: bytes | None
    #: None unless they were asked for.
    document: bytes | None
    description: bytes | None
    journal: list[bytes]


class StreamStore:
    """The stored streams of one kind.

    Parameters
    ----------
    store : Store
    kind : str
        ``"systems"`` or ``"banks"``.
    retention : int
        How many samples of each stream the history keeps.
    """

    def __init__(self, store: Store, kind: str, retention: int) -> None:
        self._store = store
        self._retention = retention
        self._indexes = [f"lz:{{{tag}}}:{kind}" for tag in range(_TAGS)]
        self.roster = Roster(store, self._indexes)

    def _index(self, id: str) -> str:
        return self._indexes[zlib.crc32(id.encode()) % _TAGS]

    def _keys(self, id: str) -> tuple[str, ...]:
        p = self._index(id)
        return f"{p}:head:{id}", f"{p}:log:{id}", f"{p}:journal:{id}", f"{p}:late:{id}", roster_of(p)

    def head_key(self, id: str) -> str:
        """Return the key of a stream's `Head`."""
        return self._keys(id)[0]

    async def create(
        self, id: str, head: Head, rank: float, journal: Sequence[bytes] = (), entries: Sequence[Entry] = ()
    ) -> bool:
        """Store a new stream with its `rank` in the roster, or return False if the id is taken."""
        revisions = [*(new_token() for _ in journal[1:]), head.revision]
        parts: list[Sequence[object]] = [
            [*itertools.chain(*head._asdict().items())],
            _flat(entries),
            [b"%b %b" % marked for marked in zip(revisions, journal, strict=False)],
            [part for entry in entries for late in entry.late for part in (entry.k, late)],
        ]
        args = [id, rank, *map(len, parts[:-1]), *itertools.chain(*parts)]
        return bool(await self._store.run(scripts.CREATE, [*self._keys(id), self._index(id)], args))

    async def commit(
        self,
        id: str,
        expected: bytes,
        fields: Mapping[str, bytes],
        rank: float,
        journal: bytes | None,
        entries: Sequence[Entry],
        late: tuple[int, bytes] | None,
    ) -> bool:
        """Move a stream on, or return False if its revision is no longer `expected`.

        Parameters
        ----------
        id, expected
            The stream, and the revision from which the change was computed.
        fields : mapping
            The fields of `Head` that change, with the new ``revision``.
        rank : float
            Its new score in the roster.
        journal : bytes or None
            What the journal gains. None empties it, and then `fields` has the new ``state``.
        entries, late
            What the history gains: samples, or the `k` of one and readings for it.
        """
        if journal is None:
            fields = {**fields, "base": fields["revision"], "format": FORMAT}
        args = [
            expected,
            self._retention,
            b"" if journal is None else b"%b %b" % (fields["revision"], journal),
            *(late or (b"", b"")),
            id,
            rank,
            2 * len(fields),
            *itertools.chain(*fields.items()),
            *_flat(entries[-self._retention :]),
        ]
        return bool(await self._store.run(scripts.COMMIT, self._keys(id), args))

    async def delete(self, id: str) -> bool:
        """Remove a stream, or return False if there is none."""
        return bool(await self._store.run(scripts.DELETE, [*self._keys(id), self._index(id)], [id]))

    async def confirm(self, id: str) -> None:
        """Wait until what was read of a stream is as safe as a write of ours would be."""
        await self._store.await_replicas(self.head_key(id))

    async def read(self, id: str, *fields: str) -> list[bytes] | None:
        """Return some fields of a stream's `Head`, or None if there is no such stream."""
        reply = await self._store.call("HMGET", self.head_key(id), "format", *fields)
        return reply[1:] if _exists(reply) else None

    async def load(
        self, id: str, revision: bytes = b"-", changes: int = 0, *, with_document: bool = False
    ) -> Loaded | None:
        """Return what a reader lacks who has `revision`, which lay so many `changes` into the journal."""
        reply = await self._store.run(scripts.LOAD, self._keys(id), [revision, changes, int(with_document)])
        if not _exists(reply):
            return None
        return Loaded._make([*reply[:-1], [marked.partition(b" ")[2] for marked in reply[-1]]])

    async def tail(
        self, id: str, first: int, last: int | None, count: int, *, with_samples: bool = False
    ) -> Tail | None:
        """Return at most `count` entries from `first` to `last`; fewer if they pass a megabyte."""
        args = [first, "+" if last is None else last, count, _READ_BYTES, int(with_samples)]
        if not _exists(reply := await self._store.run(scripts.TAIL, self._keys(id), args)):
            return None
        _, incarnation, revision, enclosure, change, due, rows, scored = reply
        late = defaultdict(list)
        for readings, score in zip(scored[::2], scored[1::2], strict=True):
            late[int(float(score))].append(readings)
        entries = [
            Entry(k := int(name[:-2]), e[:FINGERPRINT_BYTES], e[FINGERPRINT_BYTES:], s, late.get(k, ()))
            for name, e, s in zip(rows[::3], rows[1::3], rows[2::3], strict=True)
        ]
        return Tail(incarnation, revision, enclosure, change, as_due(due), entries)

    async def count(self) -> int:
        """Return the number of streams."""
        return sum(await self._store.call_many([("ZCARD", index) for index in self._indexes]))

    async def ids(self, after: str | None, count: int) -> list[str]:
        """Return the first `count` ids that sort after `after`."""
        start = f"({after}" if after else "-"
        runs = await self._store.call_many(
            [("ZRANGEBYLEX", index, start, "+", "LIMIT", 0, count) for index in self._indexes]
        )
        return [id.decode() for id in itertools.islice(heapq.merge(*runs), count)]

    async def latest(self, ids: Sequence[str]) -> dict[str, Latest]:
        """Return the latest of each of these streams that still exists."""
        fields = ("format", *_LATEST, "description")
        replies = await self._store.call_many([("HMGET", self.head_key(id), *fields) for id in ids])
        return {id: as_latest(*reply) for id, reply in zip(ids, replies, strict=True) if reply[0] is not None}

    async def latest_of(self, id: str, *fields: str) -> tuple[Latest, list[bytes]] | None:
        """Return a stream's latest and further fields of its `Head`, or None if there is no such stream."""
        head: Any = await self.read(id, "format", *_LATEST, "description", *fields)
        return head and (as_latest(*head[:6]), head[6:])


def as_due(field: bytes | None) -> float:
    """Read the field ``due``."""
    return float(field) if field else NEVER


def as_latest(
    format: bytes,
    revision: bytes,
    enclosure: bytes,
    received: bytes | None,
    due: bytes | None,
    description: bytes,
) -> Latest:
    """Read these fields of a `Head`."""
    arrival = float(received) if received else None
    return Latest(revision, enclosure, arrival, as_due(due), description if format == b"1" else None)


def _flat(entries: Sequence[Entry]) -> list[bytes]:
    return [part for e in entries for part in (b"%d-1" % e.k, e.fingerprint + e.enclosure, e.sample)]


def _exists(reply: list[Any]) -> bool:
    """Tell whether a reply, which starts with the format, is of a stream. Refuse a later format."""
    if reply[0] is not None and reply[0] not in FORMATS:
        raise Unavailable(
            f"This record has stored format {reply[0].decode()}, but this version reads formats up to "
            f"{FORMAT.decode()}; upgrade linezono"
        )
    return reply[0] is not None
