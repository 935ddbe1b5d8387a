"""The life of a task in Redis, and the shared cache. Each script is atomic.

A task rests on two leases. Its replica renews `task:ID`, so work that nobody wants any more is stopped. Its
worker renews `hold:ID`, so work that nobody does any more is sent again. Celery's message carries only the
id, and may come twice: the hold lets one process in.
"""

from sojourn.runtime.cache import ENTRY_OVERHEAD
from sojourn.runtime.distributed.broker import script

CREATE = script("""
local task = prefix .. 'task:' .. ARGV[1]
redis.call('HSET', task, 'message', ARGV[3], 'inbox', ARGV[4], 'attempts', 0)
redis.call('PEXPIRE', task, ARGV[2])
""")
"""id, lease in ms, message, inbox."""

POLL = script("""
local task = prefix .. 'task:' .. ARGV[1]
if redis.call('PEXPIRE', task, ARGV[2]) == 0 then return {'missing', ''} end
local outcome = redis.call('HGET', task, 'outcome')
if outcome then
    redis.call('DEL', task)
    return {'done', outcome}
end
if redis.call('EXISTS', prefix .. 'hold:' .. ARGV[1]) == 1 then return {'held', ''} end
return {'free', redis.call('HGET', task, 'attempts')}
""")
"""id, lease in ms. Renews the replica's lease, and tells how the task stands."""

ACQUIRE = script("""
local task = prefix .. 'task:' .. ARGV[1]
local attempts = redis.call('HGET', task, 'attempts')
if not attempts or tonumber(attempts) >= tonumber(ARGV[4]) then return false end
if redis.call('HEXISTS', task, 'outcome') == 1 then return false end
if not redis.call('SET', prefix .. 'hold:' .. ARGV[1], ARGV[3], 'NX', 'PX', ARGV[2]) then return false end
redis.call('HINCRBY', task, 'attempts', 1)
return redis.call('HGET', task, 'message')
""")
"""id, lease in ms, holder, most attempts. Gives the message, if this process is to run it."""

RENEW = script("""
local hold = prefix .. 'hold:' .. ARGV[1]
if redis.call('HEXISTS', prefix .. 'task:' .. ARGV[1], 'message') == 0 then return 0 end
local holder = redis.call('GET', hold)
if holder == ARGV[3] then return redis.call('PEXPIRE', hold, ARGV[2]) end
if holder then return 0 end
redis.call('SET', hold, ARGV[3], 'PX', ARGV[2])
return 1
""")
"""id, lease in ms, holder. Renews the worker's lease, or gives 0 if the work should stop."""

RELEASE = script("""
local hold, task = prefix .. 'hold:' .. ARGV[1], prefix .. 'task:' .. ARGV[1]
if redis.call('GET', hold) ~= ARGV[2] then return end
redis.call('DEL', hold)
if ARGV[3] == '1' and redis.call('HEXISTS', task, 'message') == 1 then redis.call('DEL', task) end
""")
"""id, holder, and 1 if the task is blameless: its replica then creates it anew, with no attempts counted."""

COMPLETE = script("""
local task = prefix .. 'task:' .. ARGV[1]
local inbox = redis.call('HGET', task, 'inbox')
if not inbox then return end
redis.call('HDEL', task, 'message')
redis.call('DEL', prefix .. 'hold:' .. ARGV[1])
redis.call('HSET', task, 'outcome', ARGV[3])
redis.call('RPUSH', inbox, ARGV[1])
redis.call('PEXPIRE', inbox, ARGV[2])
""")
"""id, lease in ms, outcome. It deletes first, since a full Redis lets a script that has written go on."""

HEARTBEAT = script("""
redis.call('ZADD', ARGV[1] .. ':workers', now + ARGV[3], ARGV[2])
-- Each build has its own set, which must not outlast it for long.
redis.call('EXPIRE', ARGV[1] .. ':workers', math.ceil(ARGV[3]) + 86400)
""")
"""queue, "processes name", seconds for which to count on the worker."""

COUNT_WORKERS = script("""
redis.call('SET', prefix .. 'probe', 1, 'EX', 60)
local present = {}
for index, queue in ipairs(ARGV) do
    redis.call('ZREMRANGEBYSCORE', queue .. ':workers', '-inf', now)
    present[index] = 0
    for _, worker in ipairs(redis.call('ZRANGE', queue .. ':workers', 0, -1)) do
        present[index] = present[index] + string.match(worker, '%d+')
    end
end
return present
""")
"""The queues. Counts the processes at each, and fails if Redis is too full or too broken to be written."""

CACHE_PUT = script(f"""
local order, used = prefix .. 'cache-order', prefix .. 'cache-bytes'
local size = #ARGV[2] + {ENTRY_OVERHEAD}
if not redis.call('SET', prefix .. 'cache:' .. ARGV[1], ARGV[2], 'NX', 'EX', ARGV[4]) then return end
redis.call('RPUSH', order, size .. ' ' .. ARGV[1])
local total = redis.call('INCRBY', used, size)
while total > tonumber(ARGV[3]) do
    local freed, key = string.match(redis.call('LPOP', order), '(%d+) (.+)')
    redis.call('DEL', prefix .. 'cache:' .. key)
    total = redis.call('DECRBY', used, freed)
end
""")
"""key, reply, capacity, seconds to live. Redis evicts nothing, so the cache drops its own oldest."""
