"""Jobs in the store: format 1.

The unfinished jobs, in order, are the queue. All keys share one hash tag, so that each change is atomic
on a Cluster too. With ``P`` for ``lz:{jobs}``:

``P:all``, ``P:unfinished``
    Sorted sets of ids, which sort by the time of submission.
``P:expiring``
    The finished ids, scored by the millisecond at which their records expire.
``P:job:ID``
    A hash of ``format`` and the fields of `JobRecord`; while it runs, also the ``token`` of the
    attempt and the millisecond at which that one's ``lease`` ends.
``P:key:DIGEST``
    The id that an Idempotency-Key stands for. It expires with the job.
``P:plan:BANK``
    A bank's latest design, as JSON.
``P:worker``
    What keeps a worker from starting jobs, or nothing. It expires when no worker attends to the queue.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

from lzservice.errors import Unavailable
from lzservice.store.connection import Script, Store

FORMAT = b"1"
_PREFIX = "lz:{jobs}"
_WORKER = f"{_PREFIX}:worker"
_INDEXES = [f"{_PREFIX}:{name}" for name in ("all", "unfinished", "expiring")]


class JobRecord(NamedTuple):
    """All that is kept about a job. An empty field is one that does not apply."""

    state: bytes
    created: bytes
    attempts: bytes = b"0"
    bank: bytes = b""
    progress: bytes = b""
    error: bytes = b""
    #: Digests of the Idempotency-Key and of the body that came with it.
    key: bytes = b""
    fingerprint: bytes = b""
    result: bytes = b""
    #: What a worker needs, as JSON. It is dropped when the job ends.
    task: bytes = b""


# KEYS are the job, the three indexes and, where the job may end, its Idempotency-Key and its bank's plan.
# ARGV[1] is the id and ARGV[2] the retention in ms.
_SHARED = """
local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function field(name) return redis.call('HGET', KEYS[1], name) end
local function retire()
  redis.call('HDEL', KEYS[1], 'task', 'token', 'lease')
  redis.call('ZREM', KEYS[3], ARGV[1])
  redis.call('ZADD', KEYS[4], now() + ARGV[2], ARGV[1])
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
  if field('key') ~= '' then redis.call('PEXPIRE', KEYS[5], ARGV[2]) end
end
"""


def _script(body: str, *, grows: bool = False, writes: bool = True) -> Script:
    # A full store still lets its jobs run, end and be cancelled, which frees memory.
    return Script(f"#!lua{'' if grows else ' flags=allow-oom'}{_SHARED}{body}", writes=writes)


# ARGV: the most unfinished jobs, the key, whether a taken key refuses the job, then the hash.
_CREATE = _script(
    """
local earlier = ARGV[4] ~= '' and redis.call('GET', KEYS[5])
if earlier and ARGV[5] == '1' then return {'repeat', earlier} end
if redis.call('EXISTS', KEYS[1]) == 1 then return {'repeat', ARGV[1]} end
if redis.call('ZCARD', KEYS[3]) >= tonumber(ARGV[3]) then return {'full', ''} end
redis.call('HSET', KEYS[1], unpack(ARGV, 6))
redis.call('ZADD', KEYS[2], 0, ARGV[1])
if earlier then redis.call('HSET', KEYS[1], 'key', '')
elseif ARGV[4] ~= '' then redis.call('SET', KEYS[5], ARGV[1]) end
if field('state') == 'queued' then redis.call('ZADD', KEYS[3], 0, ARGV[1]) else retire() end
return {'created', ARGV[1]}
""",
    grows=True,
)

# ARGV: the token, the lease, the most attempts, the error for one more.
_CLAIM = _script(
    """
local state = field('state')
if state ~= 'queued' and state ~= 'running' then
  redis.call('ZREM', KEYS[3], ARGV[1])
  return {'over', ''}
end
if field('format') ~= '1' or (state == 'running' and tonumber(field('lease')) > now()) then
  return {'held', ''}
end
if tonumber(field('attempts')) >= tonumber(ARGV[5]) then
  redis.call('HSET', KEYS[1], 'state', 'failed', 'error', ARGV[6])
  retire()
  return {'over', ''}
end
redis.call('HINCRBY', KEYS[1], 'attempts', 1)
redis.call('HSET', KEYS[1], 'state', 'running', 'token', ARGV[3], 'lease', now() + ARGV[4], 'progress', '')
return {'claimed', field('task')}
""",
    writes=False,
)

# ARGV: the token, the lease, the progress.
_RENEW = _script(
    """
if field('token') ~= ARGV[3] then return 0 end
redis.call('HSET', KEYS[1], 'lease', now() + ARGV[4], 'progress', ARGV[5])
return 1
""",
    writes=False,
)

# ARGV: the token, and what to add to the attempts.
_RELEASE = _script(
    """
if field('token') ~= ARGV[3] then return 0 end
redis.call('HDEL', KEYS[1], 'token', 'lease')
redis.call('HSET', KEYS[1], 'state', 'queued', 'progress', '')
return redis.call('HINCRBY', KEYS[1], 'attempts', ARGV[4])
""",
    writes=False,
)

# ARGV: the token, the plan, then the fields to set.
_FINISH = _script("""
if field('token') ~= ARGV[3] then return 0 end
redis.call('HSET', KEYS[1], unpack(ARGV, 5))
if ARGV[4] ~= '' then redis.call('SET', KEYS[6], ARGV[4], 'PX', ARGV[2]) end
retire()
return 1
""")

_CANCEL = _script("""
local state = field('state')
if state ~= 'queued' and state ~= 'running' then return 0 end
redis.call('HSET', KEYS[1], 'state', 'cancelled')
retire()
return 1
""")

_FORGET_EXPIRED = _script(
    """
for _, id in ipairs(redis.call('ZRANGE', KEYS[4], '-inf', now(), 'BYSCORE', 'LIMIT', 0, 1000)) do
  redis.call('ZREM', KEYS[2], id)
  redis.call('ZREM', KEYS[4], id)
end
return 0
""",
    writes=False,
)

_ATTEND = Script(
    "#!lua flags=allow-oom\nreturn redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])", writes=False
)


class JobStore:
    """The stored jobs. A finished one is kept for `retention` seconds."""

    def __init__(self, store: Store, retention: float) -> None:
        self._store = store
        self._retention = max(int(retention * 1000), 1)

    async def create(
        self, id: str, record: JobRecord, most_unfinished: int, *, once_per_key: bool = True
    ) -> tuple[Literal["created", "repeat", "full"], str]:
        """Store a job. On a "repeat" of its key or its id nothing changes, and the earlier id is returned."""
        fields = chain(["format", FORMAT], *record._asdict().items())
        args = most_unfinished, record.key, int(once_per_key), *fields
        outcome, found = await self._run(_CREATE, id, *args, also=[_idempotency_key(record.key)])
        return outcome.decode(), found.decode()

    async def read(self, ids: Sequence[str], last_field: str = "result") -> list[JobRecord | None]:
        """Return the records, with the fields after `last_field` left empty."""
        fields = JobRecord._fields[: JobRecord._fields.index(last_field) + 1]
        replies = await self._store.call_many([("HMGET", _key(id), "format", *fields) for id in ids])
        if any(reply[0] not in (None, FORMAT) for reply in replies):
            raise Unavailable("A job is stored in a newer format than this version reads; upgrade linezono")
        return [JobRecord(*(value or b"" for value in reply[1:])) if reply[0] else None for reply in replies]

    async def ids(self, after: str | None, limit: int) -> list[str]:
        """Return ids, newest first. Some of their records may have expired."""
        start = "+" if after is None else f"({after}"
        found = await self._store.call("ZRANGE", _INDEXES[0], start, "-", "BYLEX", "REV", "LIMIT", 0, limit)
        return [id.decode() for id in found]

    async def unfinished(self) -> list[str]:
        """Return the ids of the jobs that are queued or running, oldest first."""
        return [id.decode() for id in await self._store.call("ZRANGE", _INDEXES[1], 0, -1)]

    async def id_of_key(self, key: bytes) -> str | None:
        """Return the job that was submitted with a key, once the replicas that must hold it do."""
        if (found := await self._store.call("GET", _idempotency_key(key))) is None:
            return None
        await self._store.await_replicas(_INDEXES[0])
        return str(found.decode())

    async def plan(self, bank: str) -> bytes | None:
        """Return a bank's latest design."""
        plan: bytes | None = await self._store.call("GET", _plan_key(bank))
        return plan

    async def cancel(self, id: str) -> None:
        """End a job, unless it has ended. Its worker finds out when it next renews its lease."""
        await self._run_to_end(_CANCEL, id)

    async def claim(
        self, id: str, token: str, lease: float, most_attempts: int, error: str
    ) -> tuple[Literal["claimed", "held", "over"], bytes]:
        """Begin an attempt and return the task; a job that has had `most_attempts` fails with `error`."""
        outcome, task = await self._run_to_end(_CLAIM, id, token, int(lease * 1000), most_attempts, error)
        return outcome.decode(), task

    async def renew(self, id: str, token: str, lease: float, progress: bytes) -> bool:
        """Extend an attempt's lease. False if the job was cancelled, or another attempt has it."""
        return bool(await self._run(_RENEW, id, token, int(lease * 1000), progress))

    async def release(self, id: str, token: str, *, counts: bool) -> None:
        """Give a job back to the queue."""
        await self._run(_RELEASE, id, token, 0 if counts else -1)

    async def finish(self, id: str, token: str, plan: bytes = b"", **fields: bytes) -> None:
        """End a job with these fields of its record, unless the attempt no longer has it."""
        await self._run_to_end(_FINISH, id, token, plan, *chain(*fields.items()))

    async def forget_expired(self) -> None:
        """Take the jobs whose records have expired out of the indexes."""
        await self._run(_FORGET_EXPIRED, "")

    async def attend(self, trouble: str, seconds: float) -> None:
        """Let it be known for so long that a worker watches the queue, and what keeps it from its work."""
        await self._store.run(_ATTEND, [_WORKER], [trouble, int(seconds * 1000)])

    async def attendance(self) -> str | None:
        """Return what a worker last passed to `attend`, or None if that has lapsed."""
        trouble = await self._store.call("GET", _WORKER)
        return None if trouble is None else str(trouble.decode())

    async def _run(self, script: Script, id: str, *args: object, also: Sequence[str] = ()) -> Any:
        return await self._store.run(script, [_key(id), *_INDEXES, *also], [id, self._retention, *args])

    async def _run_to_end(self, script: Script, id: str, *args: object) -> Any:
        """Run a script that may end a job. The fields that name its further keys never change."""
        key, bank = (value or b"" for value in await self._store.call("HMGET", _key(id), "key", "bank"))
        return await self._run(script, id, *args, also=[_idempotency_key(key), _plan_key(bank.decode())])


def _key(id: str) -> str:
    return f"{_PREFIX}:job:{id}"


def _idempotency_key(digest: bytes) -> str:
    return f"{_PREFIX}:key:{digest.decode()}"


def _plan_key(bank: str) -> str:
    return f"{_PREFIX}:plan:{bank}"
