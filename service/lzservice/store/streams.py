"""Systems and banks in the store: format 1.

Ids are spread over 64 hash tags, so that a stream and its entry in the index change atomically on a
Cluster too. With ``P`` for ``lz:{TAG}:systems`` or ``lz:{TAG}:banks``:

``P``
    A sorted set of the ids.
``P:head:ID``
    A hash of ``format`` and the fields of `Record`.
``P:log:ID``
    A Redis stream. Entry ``K-1`` has one field, ``e``: sample K's fingerprint, then its enclosure.
"""

import heapq
import itertools
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from lzservice.errors import Unavailable
from lzservice.store.connection import Script, Store

FORMAT = b"1"
FINGERPRINT_BYTES = 12
_TAGS = 64


class Record(NamedTuple):
    """All that is stored about a stream, but its history."""

    #: Random, and fixed from registration to deletion.
    incarnation: bytes
    #: The registration body, and what it implies, as JSON.
    document: bytes
    description: bytes
    #: A digest of the document: equal digests can share an observer.
    digest: bytes
    #: Random, and new at each change. Not even a deletion or a failover brings a value back.
    revision: bytes
    state: bytes
    enclosure: bytes


class Entry(NamedTuple):
    """One sample in the history: a fingerprint of its content, and its answer as JSON."""

    k: int
    fingerprint: bytes
    enclosure: bytes


class Tail(NamedTuple):
    """The head of a stream and a run of its history, read at one instant."""

    incarnation: bytes
    revision: bytes
    enclosure: bytes
    entries: list[Entry]


# KEYS: head, log, index. ARGV: id, the number of hash arguments, those, then the entries.
_CREATE = Script("""#!lua
if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
local last = 2 + tonumber(ARGV[2])
redis.call('DEL', KEYS[2])
redis.call('HSET', KEYS[1], unpack(ARGV, 3, last))
for i = last + 1, #ARGV, 2 do redis.call('XADD', KEYS[2], ARGV[i], 'e', ARGV[i + 1]) end
redis.call('ZADD', KEYS[3], 0, ARGV[1])
return 1
""")

# KEYS: head, log. ARGV: the expected revision, the new one, state, enclosure, retention, then the entries.
_COMMIT = Script("""#!lua
if redis.call('HGET', KEYS[1], 'revision') ~= ARGV[1] then return 0 end
for i = 6, #ARGV, 2 do redis.call('XADD', KEYS[2], ARGV[i], 'e', ARGV[i + 1]) end
redis.call('XTRIM', KEYS[2], 'MAXLEN', ARGV[5])
redis.call('HSET', KEYS[1], 'revision', ARGV[2], 'state', ARGV[3], 'enclosure', ARGV[4])
return 1
""")

# Deleting is how an operator frees a full store.
_DELETE = Script("""#!lua flags=allow-oom
redis.call('ZREM', KEYS[3], ARGV[1])
redis.call('UNLINK', KEYS[2])
return redis.call('UNLINK', KEYS[1])
""")

# KEYS: head, log. ARGV: first k, last k, the most entries, the bytes after which to stop.
_TAIL = Script(
    """#!lua flags=no-writes
local reply = redis.call('HMGET', KEYS[1], 'format', 'incarnation', 'revision', 'enclosure')
if not reply[1] then return reply end
local count = math.min(tonumber(ARGV[3]), math.ceil(ARGV[4] / #reply[4]) + 1)
for _, entry in ipairs(redis.call('XRANGE', KEYS[2], ARGV[1], ARGV[2], 'COUNT', count)) do
  reply[#reply + 1] = entry[1]
  reply[#reply + 1] = entry[2][2]
end
return reply
""",
    writes=False,
)
_READ_BYTES = 2**20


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

    def _keys(self, id: str) -> tuple[str, str, str]:
        index = self._indexes[zlib.crc32(id.encode()) % _TAGS]
        return f"{index}:head:{id}", f"{index}:log:{id}", index

    async def create(self, id: str, record: Record, entries: Sequence[Entry] = ()) -> bool:
        """Store a new stream, or return False if the id is taken."""
        fields = ["format", FORMAT, *itertools.chain(*record._asdict().items())]
        return bool(
            await self._store.run(_CREATE, self._keys(id), [id, len(fields), *fields, *_flat(entries)])
        )

    async def commit(
        self,
        id: str,
        expected: bytes,
        revision: bytes,
        state: bytes,
        enclosure: bytes,
        entries: Sequence[Entry],
    ) -> bool:
        """Move a stream on, with its history, or return False if its revision is no longer `expected`."""
        args = [expected, revision, state, enclosure, self._retention, *_flat(entries[-self._retention :])]
        return bool(await self._store.run(_COMMIT, self._keys(id)[:2], args))

    async def delete(self, id: str) -> bool:
        """Remove a stream, or return False if there is none."""
        return bool(await self._store.run(_DELETE, self._keys(id), [id]))

    async def confirm(self, id: str) -> None:
        """Wait until what was read of a stream is as safe as a write of ours would be."""
        await self._store.await_replicas(self._keys(id)[0])

    async def read(self, id: str, *fields: str) -> list[bytes] | None:
        """Return some fields of a stream's `Record`, or None if there is no such stream."""
        return _checked(await self._store.call("HMGET", self._keys(id)[0], "format", *fields))

    async def tail(self, id: str, first: int, last: int | None, count: int) -> Tail | None:
        """Return at most `count` entries from `first` to `last`; fewer if they pass a megabyte."""
        args = [first, "+" if last is None else last, count, _READ_BYTES]
        reply = _checked(await self._store.run(_TAIL, self._keys(id)[:2], args))
        if reply is None:
            return None
        entries = [
            Entry(int(name[:-2]), value[:FINGERPRINT_BYTES], value[FINGERPRINT_BYTES:])
            for name, value in zip(reply[3::2], reply[4::2], strict=True)
        ]
        return Tail(reply[0], reply[1], reply[2], entries)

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

    async def enclosures(self, ids: Sequence[str]) -> dict[str, bytes]:
        """Return the latest enclosure of each of these streams that still exists."""
        replies = await self._store.call_many([("HGET", self._keys(id)[0], "enclosure") for id in ids])
        return {id: reply for id, reply in zip(ids, replies, strict=True) if reply is not None}


def _flat(entries: Sequence[Entry]) -> list[Any]:
    return [part for k, fingerprint, enclosure in entries for part in (b"%d-1" % k, fingerprint + enclosure)]


def _checked(reply: list[Any]) -> list[bytes] | None:
    if reply[0] is None:
        return None
    if reply[0] != FORMAT:
        raise Unavailable(
            f"This record has stored format {reply[0].decode()}, but this version reads format "
            f"{FORMAT.decode()}; upgrade linezono"
        )
    return reply[1:]
