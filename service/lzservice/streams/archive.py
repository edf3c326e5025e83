"""Systems and banks as records of an export. Answers, states and journals move byte for byte."""

import base64
import re
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import orjson

from lzservice.config.caps import MAX_K, MAX_LIST_PAGE
from lzservice.errors import NotFound
from lzservice.schemas.values import ID_PATTERN
from lzservice.store.streams import FINGERPRINT_BYTES, FORMATS, Entry, Head, as_latest, new_token
from lzservice.streams.prepared import digest_of
from lzservice.streams.service import Streams

_TEXTS = ("document", "description", "enclosure")
_NUMBERS = ("received", "due", "retuned")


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
                with suppress(NotFound):  # deleted since it was listed
                    yield await self._dump_one(id)
            after = ids[-1]

    async def _dump_one(self, id: str) -> dict[str, Any]:
        if (found := await self._streams.store.load(id, with_document=True)) is None:
            raise NotFound(id)
        k = orjson.loads(found.enclosure)["k"]
        entries = self._streams.history.entries(id, 0, k, MAX_K, found.incarnation, with_samples=True)
        history = [] if k is None else [entry async for entry in entries]
        return {
            "id": id,
            "format": int(found.format),
            **{name: getattr(found, name).decode() for name in _TEXTS},
            **{name: orjson.loads(value) for name in _NUMBERS if (value := getattr(found, name))},
            "state": _text(found.state or b""),
            "journal": [*map(_text, found.journal)],
            "history": [
                [e.k, e.fingerprint.hex(), e.enclosure.decode(), *map(_text, (e.sample, *e.late))]
                for e in history
            ],
        }

    def check(self, record: dict[str, Any]) -> None:
        """Raise if a record could not be stored whole."""
        stored, _, history = _parse(record)
        if stored.format not in FORMATS:
            raise ValueError("its format is not known")
        if not re.fullmatch(ID_PATTERN, record["id"]):
            raise ValueError("its id is not valid")
        self._rank(stored)
        latest = orjson.loads(stored.enclosure)["k"]
        numbers = [-1, *(entry.k for entry in history), 0 if latest is None else latest + 1]
        if numbers != sorted(set(numbers)) or any(len(e.fingerprint) != FINGERPRINT_BYTES for e in history):
            raise ValueError("its history is out of order")

    async def restore(self, record: dict[str, Any]) -> bool:
        """Store a stream with its history, atomically, unless its id is taken."""
        head, journal, history = _parse(record)
        return await self._streams.store.create(record["id"], head, self._rank(head), journal, history)

    def _rank(self, head: Head) -> float:
        return self._streams.fleet.rank(
            as_latest(head.format, head.revision, head.enclosure, head.received, head.due, head.description)
        )


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _data(text: str) -> bytes:
    return base64.b64decode(text, validate=True)


def _parse(record: dict[str, Any]) -> tuple[Head, list[bytes], list[Entry]]:
    """Read a record. Those of format 1 have no ``format``, no ``journal`` and no samples."""
    document, description, enclosure = (str.encode(record[name]) for name in _TEXTS)
    journal, revision = [*map(_data, record.get("journal", ()))], new_token()
    head = Head(
        incarnation=new_token(),
        document=document,
        description=description,
        digest=digest_of(document),
        revision=revision,
        enclosure=enclosure,
        state=_data(record["state"]),
        base=new_token() if journal else revision,
        received=b"%.3f" % record["received"] if "received" in record else b"",
        due=b"%.3f" % record["due"] if "due" in record else b"",
        retuned=b"%d" % record["retuned"] if "retuned" in record else b"",
        format=b"%d" % record.get("format", 1),
    )
    history = []
    for k, fingerprint, answer, *rest in record["history"]:
        sample, *late = map(_data, rest or [""])
        history.append(Entry(int(k), bytes.fromhex(fingerprint), str.encode(answer), sample, late))
    return head, journal, history
