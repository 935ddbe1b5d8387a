"""Jobs in Redis.

Each is a hash. The set `unfinished` ranks jobs by when they may next be claimed. `finished` ranks the rest
by expiry, and `fetched` those of them that may be dropped to make room.
"""

import secrets

from sojourn.runtime.distributed.broker import PREFIX, script
from sojourn.runtime.distributed.connection import Connection
from sojourn.runtime.jobs.store import Claim, Job, Status, key_in_use, no_such_job, store_is_full
from sojourn.runtime.settings import Settings
from sojourn.runtime.work import Work

_SHARED = """
local unfinished, finished, fetched = prefix .. 'unfinished', prefix .. 'finished', prefix .. 'fetched'
local keys, used = prefix .. 'idempotency', prefix .. 'job-bytes'
local function record(id) return prefix .. 'job:' .. id end

local function delete(id)
    local size, key = unpack(redis.call('HMGET', record(id), 'size', 'idempotency'))
    redis.call('ZREM', finished, id)
    redis.call('ZREM', fetched, id)
    redis.call('DEL', record(id))
    redis.call('HDEL', keys, key or '')
    redis.call('DECRBY', used, size or 0)
end

local function purge()
    for _, id in ipairs(redis.call('ZRANGEBYSCORE', finished, '-inf', now)) do delete(id) end
end

local function holds(id, field, proof) return redis.call('HGET', record(id), field) == proof end
"""

_ADD = script(f"""{_SHARED}
local id, owner, operation, created, expires, key, fingerprint, options, body, most, room = unpack(ARGV)
purge()
local earlier = redis.call('HGET', keys, key)
if earlier then return holds(earlier, 'fingerprint', fingerprint) and earlier or 'conflict' end
-- A script cannot be rolled back, so nothing is dropped until the job is known to fit.
local count = redis.call('ZCARD', unfinished) + redis.call('ZCARD', finished)
local bytes, dropped = (redis.call('GET', used) or 0) + #body, {{}}
while count >= tonumber(most) or bytes > tonumber(room) do
    local oldest = redis.call('ZRANGE', fetched, #dropped, #dropped)[1]
    if not oldest then return 'full' end
    table.insert(dropped, oldest)
    count, bytes = count - 1, bytes - (redis.call('HGET', record(oldest), 'size') or 0)
end
for _, oldest in ipairs(dropped) do delete(oldest) end
redis.call('HSET', record(id), 'owner', owner, 'operation', operation, 'status', 'queued', 'progress', 0,
    'created_at', created, 'expires_at', expires, 'idempotency', key, 'fingerprint', fingerprint,
    'options', options, 'body', body, 'size', #body)
redis.call('ZADD', unfinished, now, id)
redis.call('INCRBY', used, #body)
if key ~= '' then redis.call('HSET', keys, key, id) end
return id
""")

_CLAIM = script(f"""{_SHARED}
local id = redis.call('ZRANGEBYSCORE', unfinished, '-inf', now, 'LIMIT', 0, 1)[1]
if not id then return false end
redis.call('HSET', record(id), 'status', 'running', 'token', ARGV[1])
redis.call('ZADD', unfinished, now + ARGV[2], id)
return {{id, unpack(redis.call('HMGET', record(id), 'operation', 'body', 'options'))}}
""")

_RENEW = script(f"""{_SHARED}
local id, token, progress, lease, status = unpack(ARGV)
if not holds(id, 'token', token) then return 0 end
redis.call('ZADD', unfinished, now + lease, id)
redis.call('HSET', record(id), 'status', status)
if tonumber(progress) > tonumber(redis.call('HGET', record(id), 'progress')) then
    redis.call('HSET', record(id), 'progress', progress)
end
return 1
""")

_RELEASE = script(f"""{_SHARED}
local id, token = unpack(ARGV)
if not holds(id, 'token', token) then return end
redis.call('HDEL', record(id), 'token')
redis.call('HSET', record(id), 'status', 'queued')
redis.call('ZADD', unfinished, 0, id)
""")

_END = script(f"""{_SHARED}
local id, field, proof, status, outcome, ttl = unpack(ARGV)
if not holds(id, field, proof) or redis.call('ZREM', unfinished, id) == 0 then return 0 end
redis.call('INCRBY', used, #outcome - redis.call('HGET', record(id), 'size'))
redis.call('HDEL', record(id), 'token', 'body', 'options')
redis.call('HSET', record(id), 'status', status, 'outcome', outcome, 'size', #outcome,
    'expires_at', now + ttl)
if status == 'succeeded' then redis.call('HSET', record(id), 'progress', 1) end
redis.call('ZADD', finished, now + ttl, id)
return 1
""")

_VISIBLE = script(f"""{_SHARED}
local id, owner = unpack(ARGV)
local expiry = redis.call('ZSCORE', finished, id)
if not holds(id, 'owner', owner) or tonumber(expiry or now) < now then return 0 end
return 1
""")

_MARK_FETCHED = script(f"""{_SHARED}
local expiry = redis.call('ZSCORE', finished, ARGV[1])
if expiry then redis.call('ZADD', fetched, 'NX', expiry, ARGV[1]) end
""")

_PURGE = script(f"{_SHARED} purge()")


class RedisJobs:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._redis, self._settings = connection, settings

    async def add(self, job: Job, work: Work, idempotency_key: str | None, fingerprint: str) -> Job:
        key = "" if idempotency_key is None else f"{job.owner} {idempotency_key}"
        stored = await self._redis.script(
            _ADD,
            *(job.id, job.owner, job.operation, job.created_at, job.expires_at, key, fingerprint),
            *(work.options, work.body, self._settings.max_jobs, self._settings.max_job_bytes),
        )
        if stored == b"conflict":
            raise key_in_use()
        if stored == b"full":
            raise store_is_full(len(work.body), self._settings.max_job_bytes)
        return job if stored.decode() == job.id else await self.get(stored.decode(), job.owner)

    async def get(self, job_id: str, owner: str) -> Job:
        if await self._redis.script(_VISIBLE, job_id, owner):
            # A script would copy a large outcome twice more.
            fields = await self._redis.command("HMGET", f"{PREFIX}job:{job_id}", *Job._fields[2:])
            operation, status, progress, created, expires, outcome = fields
            if status:
                numbers = float(progress), float(created), float(expires)
                return Job(job_id, owner, operation.decode(), status.decode(), *numbers, outcome or None)
        raise no_such_job()

    async def mark_fetched(self, job_id: str) -> None:
        await self._redis.script(_MARK_FETCHED, job_id)

    async def cancel(self, job_id: str, owner: str) -> bool:
        ttl = self._settings.job_ttl
        return bool(await self._redis.script(_END, job_id, "owner", owner, "cancelled", b"", ttl))

    async def claim(self) -> Claim | None:
        token = secrets.token_hex(8)
        if not (found := await self._redis.script(_CLAIM, token, self._settings.lease)):
            return None
        job_id, operation, body, options = found
        return Claim(job_id.decode(), token, Work(operation.decode(), body, options))

    async def renew(self, claim: Claim, progress: float, status: Status = "running") -> bool:
        lease = self._settings.lease
        return bool(await self._redis.script(_RENEW, claim.job_id, claim.token, progress, lease, status))

    async def release(self, claim: Claim) -> None:
        await self._redis.script(_RELEASE, claim.job_id, claim.token)

    async def finish(self, claim: Claim, status: Status, outcome: bytes) -> bool:
        ttl = self._settings.job_ttl
        return bool(await self._redis.script(_END, claim.job_id, "token", claim.token, status, outcome, ttl))

    async def purge(self) -> None:
        await self._redis.script(_PURGE)
