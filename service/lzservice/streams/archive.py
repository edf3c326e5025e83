"""Systems and banks as records of an export. Answers and states move byte for byte."""

import base64
import re
from collections.abc import AsyncIterator
from typing import Any

import orjson

from lzservice.config.caps import MAX_K, MAX_LIST_PAGE
from lzservice.errors import NotFound
from lzservice.schemas.values import ID_PATTERN
from lzservice.store.streams import FINGERPRINT_BYTES, Entry, Record
from lzservice.streams.service import Streams, new_token
from lzservice.streams.snapshots import digest_of

_TEXTS = ("document", "description", "enclosure")


class StreamArchive:
    """The section of an export that holds the streams of one kind."""

    def __init__(self, streams: Streams[Any]) -> None:
        self.name = streams.name
        self._streams = streams

    async def dump(self) -> AsyncIterator[dict[str, Any]]:
        """Yield each stream as of one instant, even while samples arrive."""
        after = None
        while ids := await self._streams.store.ids(after, MAX_LIST_PAGE):
            for id in ids:
                try:
                    yield await self._dump_one(id)
                except NotFound:
                    continue  # deleted since it was listed
            after = ids[-1]

    async def _dump_one(self, id: str) -> dict[str, Any]:
        incarnation, state, *texts = await self._streams.read(id, "incarnation", "state", *_TEXTS)
        k = orjson.loads(texts[-1])["k"]
        history = [] if k is None else [e async for e in self._streams.entries(id, 0, k, MAX_K, incarnation)]
        return {
            "id": id,
            **{name: text.decode() for name, text in zip(_TEXTS, texts, strict=True)},
            "state": base64.b64encode(state).decode(),
            "history": [[entry.k, entry.fingerprint.hex(), entry.enclosure.decode()] for entry in history],
        }

    def check(self, record: dict[str, Any]) -> None:
        """Raise if a record could not be stored whole."""
        stored, history = _parse(record)
        if not re.fullmatch(ID_PATTERN, record["id"]):
            raise ValueError("its id is not valid")
        latest = orjson.loads(stored.enclosure)["k"]
        numbers = [-1, *(entry.k for entry in history), 0 if latest is None else latest + 1]
        if numbers != sorted(set(numbers)) or any(len(e.fingerprint) != FINGERPRINT_BYTES for e in history):
            raise ValueError("its history is out of order")

    async def restore(self, record: dict[str, Any]) -> bool:
        """Store a stream with its history, atomically, unless its id is taken."""
        return await self._streams.store.create(record["id"], *_parse(record))


def _parse(record: dict[str, Any]) -> tuple[Record, list[Entry]]:
    document, description, enclosure = (str.encode(record[name]) for name in _TEXTS)
    stored = Record(
        incarnation=new_token(),
        document=document,
        description=description,
        digest=digest_of(document),
        revision=new_token(),
        state=base64.b64decode(record["state"], validate=True),
        enclosure=enclosure,
    )
    return stored, [
        Entry(int(k), bytes.fromhex(mark), str.encode(text)) for k, mark, text in record["history"]
    ]
