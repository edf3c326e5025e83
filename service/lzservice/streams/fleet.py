"""The streams of one kind taken together: their health as of now, and lists and counts by health."""

import asyncio
import time
from typing import Any, NamedTuple

import orjson

from lzservice.config.caps import MAX_NAMED_IN_METRICS
from lzservice.errors import Unavailable
from lzservice.schemas.base import encode
from lzservice.store.roster import HEALTHS, Filing, Health, Survey, rank
from lzservice.store.streams import Latest, StreamStore
from lzservice.streams.tracker import Tracker
from lzservice.telemetry.metrics import Census

_FILED_AT_ONCE = 250


def aged(enclosure: bytes, due: float, now: float | None = None) -> bytes:
    """Return a stream's latest enclosure as of now: once `due` has passed, ``ok`` is ``stale``."""
    if due >= (now or time.time()) or (fields := orjson.loads(enclosure))["health"] != "ok":
        return enclosure
    return _amended(fields, {"health": "stale"})


def _amended(fields: dict[str, Any], alerts: dict[str, Any]) -> bytes:
    for each in (fields, *fields.get("enclosures", {}).values()):  # a bank's models share its alerts
        each.update(alerts)
    return encode(fields)


class Page(NamedTuple):
    """Some streams, where the next page starts, and the counts of all streams."""

    streams: dict[str, Latest]
    next: str | None
    counts: dict[Health, int] | None


class Fleet:
    """All the streams of one kind."""

    def __init__(self, kind: type[Tracker[Any]], store: StreamStore) -> None:
        self._kind = kind
        self._store = store
        self._filing = asyncio.Lock()
        # While processes are replaced one by one, an old one may change a record that is already filed.
        # So each new process checks the records in format 1 once, and the last finds them all at rest.
        self._unchecked = set(store.roster.indexes)

    def present(self, latest: Latest, now: float | None = None) -> bytes:
        """Return a stream's enclosure with the health that it has now."""
        if latest.old_description is None:
            return aged(latest.enclosure, latest.due, now)
        fields = orjson.loads(latest.enclosure)
        return _amended(fields, self._kind.alerts_of_format_1(fields, orjson.loads(latest.old_description)))

    def rank(self, latest: Latest) -> float:
        """Return a stored stream's score in the roster."""
        health = orjson.loads(self.present(latest))["health"]
        return rank(health, latest.due, latest.old_description is not None)

    async def census(self) -> Census:
        """Count the streams by health, and name the first of each health but ``ok``."""
        now, roster = time.time(), self._store.roster
        survey = await roster.survey(now, "alarm", "", None, MAX_NAMED_IN_METRICS)
        if await self._file(survey):
            survey = await roster.survey(now, "alarm", "", None, MAX_NAMED_IN_METRICS)
        named = {"alarm": survey.ids}
        for health in HEALTHS[1:-1]:
            if survey.counts[health]:
                named[health] = (await roster.survey(now, health, "", None, MAX_NAMED_IN_METRICS)).ids
        return Census(dict(survey.counts.items()), named)

    async def page(self, health: Health | None, search: str, after: str | None, limit: int) -> Page:
        """Return the streams past the id `after` that have `health`, and whose id holds `search`."""
        query = (now := time.time(), health, search, after, limit + 1)
        survey = await self._store.roster.survey(*query)
        try:
            if await self._file(survey):
                survey = await self._store.roster.survey(*query)
            counts = survey.counts
        except Unavailable:
            if health is not None:
                raise
            counts = None  # a read-only store can still be listed
        streams = {}
        for id, latest in (await self._store.latest(survey.ids[:limit])).items():
            enclosure = self.present(latest, now)
            if health is None or orjson.loads(enclosure)["health"] == health:  # unless it has just changed
                streams[id] = latest._replace(enclosure=enclosure)
        return Page(streams, survey.ids[limit - 1] if len(survey.ids) > limit else None, counts)

    async def _file(self, survey: Survey) -> bool:
        """Bring the roster up to date with what an earlier version stored. Tell whether there was cause."""
        if not survey.unfiled and not self._unchecked:
            return False
        async with self._filing:
            for index in self._unchecked.union(survey.unfiled):
                doubts = await self._store.roster.doubts(index, index in self._unchecked)
                ids = list(doubts)
                for i in range(0, len(ids), _FILED_AT_ONCE):
                    found = await self._store.latest(some := ids[i : i + _FILED_AT_ONCE])
                    filings = [self._filing_of(id, found.get(id)) for id in some]
                    await self._store.roster.file(index, (f for f in filings if f.score != doubts[f.id]))
                self._unchecked.discard(index)
        return True

    def _filing_of(self, id: str, latest: Latest | None) -> Filing:
        revision, score = (latest.revision, self.rank(latest)) if latest else (b"", 0.0)
        return Filing(id, self._store.head_key(id), revision, score)
