"""The ids of the streams by their health, for counts and lists that do not read every stream.

Beside each index ``P`` of `lzservice.store.streams`, the sorted set ``P:health`` scores each id by `rank`.
The write that changes a stream also moves its id there. A calm stream's score is the time at which it goes
stale, so going stale needs no write.

A version that knows only format 1 does not keep this set. Its records are filed when they are first
counted, with a score one higher, so that they can be found and checked again.
"""

import heapq
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, get_args

from lzservice.store.connection import Script, Store

Health = Literal["alarm", "limit", "stale", "ok"]
HEALTHS: tuple[Health, ...] = get_args(Health)

#: When a stream with no ``stale_after`` goes stale, in Unix seconds.
NEVER = 1e15
_ALARM, _LIMIT = -4, -2
_FEW = 128  # ids of one health under one tag: up to so many are fetched whole, not sought in the index

# The keys are an index and its roster. ARGV: the time; the lowest and the highest score that is wanted, or
# ''; where the ids start; the text that they must hold; how many to find; `_FEW`.
_SURVEY = Script(
    f"""#!lua flags=no-writes
local reply = {{
  redis.call('ZCARD', KEYS[1]), redis.call('ZCARD', KEYS[2]),
  redis.call('ZCOUNT', KEYS[2], {_ALARM}, {_ALARM + 1}),
  redis.call('ZCOUNT', KEYS[2], {_LIMIT}, {_LIMIT + 1}),
  redis.call('ZCOUNT', KEYS[2], 0, '(' .. ARGV[1]), {{}}, 1}}
local low, high, start, text = tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], ARGV[5]
local found, count = reply[6], tonumber(ARGV[6])
if low and redis.call('ZCOUNT', KEYS[2], ARGV[2], '(' .. ARGV[3]) <= tonumber(ARGV[7]) then
  reply[6] = redis.call('ZRANGEBYSCORE', KEYS[2], ARGV[2], '(' .. ARGV[3])
  return reply
end
local size = count
while true do
  local ids = redis.call('ZRANGEBYLEX', KEYS[1], start, '+', 'LIMIT', 0, size)
  if #ids == 0 then return reply end
  local scores = low and redis.call('ZMSCORE', KEYS[2], unpack(ids))
  for i, id in ipairs(ids) do
    local score = low and tonumber(scores[i])
    local is_wanted = not low or (score and low <= score and score < high)
    if is_wanted and (text == '' or string.find(string.lower(id), text, 1, true)) then
      found[#found + 1] = id
      if #found == count then
        reply[7] = 0
        return reply
      end
    end
  end
  start, size = '(' .. ids[#ids], math.min(4 * size, 1024)
end
""",
    writes=False,
)

# The keys are the same. ARGV: the scores whose ids are in doubt. It returns ids, each with its score or ''.
_DOUBTS = Script(
    """#!lua flags=no-writes
local reply = {}
local function add(ids, score)
  for _, id in ipairs(ids) do reply[#reply + 1] = {id, score} end
end
add(redis.call('ZDIFF', 2, KEYS[1], KEYS[2]), '')
for _, score in ipairs(ARGV) do add(redis.call('ZRANGEBYSCORE', KEYS[2], score, score), score) end
add(redis.call('ZDIFF', 2, KEYS[2], KEYS[1]), '')
return reply
""",
    writes=False,
)

# The keys are a roster and heads. ARGV, for each head: its id, the revision that was read, and its score.
# A full store must still be counted. No answer rests on this write, so it does not wait for replicas.
_FILE = Script(
    """#!lua flags=allow-oom
for i = 2, #KEYS do
  local id, revision = ARGV[3 * i - 5], redis.call('HGET', KEYS[i], 'revision')
  if not revision then
    redis.call('ZREM', KEYS[1], id)
  elseif revision == ARGV[3 * i - 4] then
    redis.call('ZADD', KEYS[1], ARGV[3 * i - 3], id)
  end
end
return 0
""",
    writes=False,
)


def rank(health: str, due: float, outdated: bool = False) -> float:
    """Return the score of a stream that has this `health` as stored, and goes stale at `due`."""
    return (_ALARM if health == "alarm" else _LIMIT if health == "limit" else due) + outdated


def roster_of(index: str) -> str:
    """Return the key of an index's roster."""
    return f"{index}:health"


class Survey(NamedTuple):
    """How many streams have each health, and some of their ids, in order."""

    counts: dict[Health, int]
    ids: list[str]
    #: The indexes whose roster has too many ids or too few. Until they are filed, the rest is off.
    unfiled: list[str]


class Filing(NamedTuple):
    """The score that follows from a revision of a stream, whose head has the key `head`."""

    id: str
    head: str
    revision: bytes
    score: float


class Roster:
    """The rosters of the `indexes` of one kind of stream."""

    def __init__(self, store: Store, indexes: Sequence[str]) -> None:
        self._store = store
        self.indexes = indexes

    async def survey(
        self, now: float, health: Health | None, search: str, after: str | None, count: int
    ) -> Survey:
        """Count all streams. Find the first `count` ids past `after` that have `health` and hold `search`."""
        edges = (_ALARM, _LIMIT, 0, now, 2 * NEVER)
        scores = edges[HEALTHS.index(health) :][:2] if health else ("", "")
        search, start = search.lower(), f"({after}" if after else "-"
        await self._store.require(_SURVEY.commands, self.indexes[0])
        # The ids are spread evenly, so a share from each tag nearly always covers the first `count`.
        for share in (min(count, 8 + 2 * count // len(self.indexes)), count):
            args = (now, *scores, start, search, share, _FEW)
            replies = await self._store.call_many(
                [("EVAL", _SURVEY.source, 2, index, roster_of(index), *args) for index in self.indexes]
            )
            found = (id.decode() for reply in replies for id in reply[5])
            ids = heapq.nsmallest(count, (id for id in found if id > (after or "") and search in id.lower()))
            ends = [reply[5][-1].decode() for reply in replies if not reply[6]]
            if not ends or (len(ids) == count and ids[-1] <= min(ends)):
                break
        filed, *needy = (sum(reply[i] for reply in replies) for i in range(1, 5))
        counts = dict(zip(HEALTHS, [*needy, filed - sum(needy)], strict=True))
        unfiled = [index for index, reply in zip(self.indexes, replies, strict=True) if reply[0] != reply[1]]
        return Survey(counts, ids, unfiled)

    async def doubts(self, index: str, with_outdated: bool) -> dict[str, float | None]:
        """Return the ids that are only in the index or only in its roster, and any in format 1 if asked.

        Only the last come with their present score.
        """
        scores = [rank(health, NEVER, True) for health in ("alarm", "limit", "ok")] if with_outdated else []
        reply = await self._store.run(_DOUBTS, [index, roster_of(index)], scores)
        return {id.decode(): float(score) if score else None for id, score in reply}

    async def file(self, index: str, filings: Iterable[Filing]) -> None:
        """Score the streams that are still at the given revision, and strike out those that are gone."""
        if filings := list(filings):
            keys = [roster_of(index), *(each.head for each in filings)]
            args = [part for each in filings for part in (each.id, each.revision, each.score)]
            await self._store.run(_FILE, keys, args)
