"""The atomic operations on a stream, whose layout is in `lzservice.store.streams`.

The keys of each are the head, the log, the journal, the late readings, the roster and, where it is
needed, the index.
"""

from lzservice.store.connection import Script

# ARGV: the id; its score in the roster; the lengths of the next three lists; the head's fields, the
# entries, the journal, and the late readings.
CREATE = Script("""#!lua
if redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
local head = 5 + ARGV[3]
local log = head + ARGV[4]
local journal = log + ARGV[5]
redis.call('UNLINK', KEYS[2], KEYS[3], KEYS[4])
redis.call('HSET', KEYS[1], unpack(ARGV, 6, head))
for i = head + 1, log, 3 do redis.call('XADD', KEYS[2], ARGV[i], 'e', ARGV[i + 1], 's', ARGV[i + 2]) end
for i = log + 1, journal do redis.call('RPUSH', KEYS[3], ARGV[i]) end
for i = journal + 1, #ARGV, 2 do redis.call('ZADD', KEYS[4], ARGV[i], ARGV[i + 1]) end
redis.call('ZADD', KEYS[5], ARGV[2], ARGV[1])
redis.call('ZADD', KEYS[6], 0, ARGV[1])
return 1
""")

# ARGV: the expected revision; the retention; the journal's next item, or '' to empty it; k and late
# readings, or ''; the id, and its score in the roster; the length of the next list; the head's fields; the
# entries.
# A version that knows only format 1 deletes a stream without its journal and late readings. So those
# beside a head of format 1 are leftovers.
COMMIT = Script("""#!lua
local old = redis.call('HMGET', KEYS[1], 'revision', 'format')
if old[1] ~= ARGV[1] then return 0 end
local head = 8 + ARGV[8]
for i = head + 1, #ARGV, 3 do
  redis.call('XADD', KEYS[2], 'MAXLEN', ARGV[2], ARGV[i], 'e', ARGV[i + 1], 's', ARGV[i + 2])
end
redis.call('HSET', KEYS[1], unpack(ARGV, 9, head))
redis.call('ZADD', KEYS[5], ARGV[7], ARGV[6])
if ARGV[3] == '' then redis.call('UNLINK', KEYS[3]) else redis.call('RPUSH', KEYS[3], ARGV[3]) end
if old[2] == '1' then redis.call('UNLINK', KEYS[4]) end
if ARGV[4] ~= '' then
  redis.call('ZADD', KEYS[4], ARGV[4], ARGV[5])
  local oldest = redis.call('XRANGE', KEYS[2], '-', '+', 'COUNT', 1)[1]
  if oldest then redis.call('ZREMRANGEBYSCORE', KEYS[4], '-inf', '(' .. string.sub(oldest[1], 1, -3)) end
end
return 1
""")

# ARGV: the id. Deleting is how an operator frees a full store.
DELETE = Script("""#!lua flags=allow-oom
redis.call('ZREM', KEYS[5], ARGV[1])
redis.call('ZREM', KEYS[6], ARGV[1])
redis.call('UNLINK', KEYS[2], KEYS[3], KEYS[4])
return redis.call('UNLINK', KEYS[1])
""")

# ARGV: the reader's revision; how far into the journal it lay; 1 to read the document.
# After a failover the journal can hold other changes at the same places, hence the revisions in it.
LOAD = Script(
    """#!lua flags=no-writes
local head = redis.call('HMGET', KEYS[1],
  'format', 'incarnation', 'revision', 'digest', 'enclosure', 'base', 'received', 'due', 'retuned')
local first, state, texts, journal = tonumber(ARGV[2]), false, {false, false}, {}
if head[1] and head[3] ~= ARGV[1] then
  local reached = head[6]
  if first > 0 then reached = string.match(redis.call('LINDEX', KEYS[3], first - 1) or '', '^%S*') end
  if reached ~= ARGV[1] then first, state = 0, redis.call('HGET', KEYS[1], 'state') end
  if head[1] ~= '1' then journal = redis.call('LRANGE', KEYS[3], first, -1) end
end
if ARGV[3] == '1' then texts = redis.call('HMGET', KEYS[1], 'document', 'description') end
return {head[1], head[2], head[3], head[4], head[5], head[7], head[8], head[9],
  state, texts[1], texts[2], journal}
""",
    writes=False,
)

# ARGV: the first k; the last; the most entries; the bytes after which to stop; 1 to read the samples.
TAIL = Script(
    """#!lua flags=no-writes
local head = redis.call('HMGET', KEYS[1], 'format', 'incarnation', 'revision', 'enclosure', 'change', 'due')
if not head[1] then return head end
local count = math.min(tonumber(ARGV[3]), math.ceil(ARGV[4] / #head[4]) + 1)
local rows, late = {}, {}
for _, entry in ipairs(redis.call('XRANGE', KEYS[2], ARGV[1], ARGV[2], 'COUNT', count)) do
  rows[#rows + 1] = entry[1]
  rows[#rows + 1] = entry[2][2]
  rows[#rows + 1] = ARGV[5] == '1' and entry[2][4] or ''
end
if ARGV[5] == '1' and #rows > 0 and head[1] ~= '1' then
  late = redis.call('ZRANGEBYSCORE', KEYS[4], ARGV[1], string.sub(rows[#rows - 2], 1, -3), 'WITHSCORES')
end
return {head[1], head[2], head[3], head[4], head[5], head[6], rows, late}
""",
    writes=False,
)
